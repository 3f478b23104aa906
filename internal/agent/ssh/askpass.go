package ssh

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/uto-stack/uto-stack/internal/agent/socket"
	"github.com/uto-stack/uto-stack/internal/relay/accept"
)

// ssh asks this program for each password, as its SSH_ASKPASS. The proxy keeps the answers of the first login in memory,
// and gives each once more for the same prompt. ssh has checked the host's key before either prompt.

// replayTime is how long the answers are kept after the first login.
const replayTime = 30 * time.Second

var (
	// A code that works once must not be sent again, as that counts as a failed login.
	asksForPassword = regexp.MustCompile(`(?i)password|passphrase|\bPIN\b`)
	asksForOneUse   = regexp.MustCompile(`(?i)one.time|\bOTP\b|\bOATH\b|passcode|\b(new|current|old) (unix )?password`)
)

// An exchange is one request to the proxy, and its reply. A request without an answer asks for one.
type exchange struct {
	Prompt string
	Answer *string
}

type answers struct {
	listener net.Listener

	mu          sync.Mutex
	byPrompt    map[string]*string
	isReplaying bool
}

func keepAnswers(name string) (*answers, error) {
	l, err := socket.Listen(name)
	if err != nil {
		return nil, err
	}
	a := &answers{listener: l, byPrompt: map[string]*string{}}
	go func() {
		for conn := range accept.Loop(context.Background(), l.Accept, nil) {
			go func() {
				defer conn.Close()
				var e exchange
				if json.NewDecoder(conn).Decode(&e) == nil {
					_ = json.NewEncoder(conn).Encode(a.handle(e)) // If it fails, the user is asked.
				}
			}()
		}
	}()
	return a, nil
}

func (a *answers) handle(e exchange) (reply exchange) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.isReplaying {
		reply.Answer = a.byPrompt[e.Prompt]
		delete(a.byPrompt, e.Prompt)
	} else if e.Answer != nil && asksForPassword.MatchString(e.Prompt) && !asksForOneUse.MatchString(e.Prompt) {
		a.byPrompt[e.Prompt] = e.Answer
	}
	return reply
}

// replay is called when the first login has ended.
func (a *answers) replay() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.isReplaying = true
	wait := replayTime
	if len(a.byPrompt) == 0 {
		wait = 0
	}
	time.AfterFunc(wait, a.close)
}

func (a *answers) close() {
	_ = a.listener.Close() // It may be closed already.
	a.mu.Lock()
	defer a.mu.Unlock()
	clear(a.byPrompt)
}

func (p plan) tellProxy(e exchange) (answer *string) {
	conn, err := socket.Dial(p.Answers)
	if err != nil {
		return nil
	}
	defer conn.Close()
	var reply exchange
	if json.NewEncoder(conn).Encode(e) == nil {
		_ = json.NewDecoder(conn).Decode(&reply)
	}
	return reply.Answer
}

// IsAskpass reports whether ssh has run this program with a prompt. No command's name has a space or a colon.
func IsAskpass(args []string) bool {
	return len(args) == 1 && strings.ContainsAny(args[0], " :") && os.Getenv(planVariable) != ""
}

// Askpass prints the answer to a prompt, and returns the exit code.
func Askpass(prompt string) int {
	p, _ := readPlan()
	answer := p.tellProxy(exchange{Prompt: prompt})
	if answer == nil {
		typed, err := p.askUser(prompt)
		if err != nil {
			return 1
		}
		answer = &typed
		p.tellProxy(exchange{prompt, answer})
	}
	fmt.Println(*answer)
	return 0
}

// askUser chooses between the terminal and the user's own askpass program as ssh(1) does.
func (p plan) askUser(prompt string) (string, error) {
	terminal, err := os.OpenFile(terminalPath, os.O_RDWR, 0)
	// ssh sets this variable for a notice or a confirmation, which it never puts on the terminal.
	isDialog := os.Getenv("SSH_ASKPASS_PROMPT") != ""
	hasDisplay := os.Getenv("DISPLAY") != "" || os.Getenv("WAYLAND_DISPLAY") != ""
	if p.Askpass != "" && (p.AskpassRequire == "force" || p.AskpassRequire != "never" && hasDisplay && (p.AskpassRequire == "prefer" || err != nil || isDialog)) {
		answer, err := exec.Command(p.Askpass, prompt).Output()
		return strings.TrimRight(string(answer), "\r\n"), err
	}
	if err != nil || isDialog {
		return "", os.ErrNotExist
	}
	show := promptWriter(terminal)
	_, _ = show.WriteString(prompt)
	if strings.Contains(prompt, "(yes/no") || strings.Contains(prompt, "'yes'") {
		line, err := bufio.NewReader(terminal).ReadString('\n')
		return strings.TrimRight(line, "\r\n"), err
	}
	fd := int(terminal.Fd())
	if modes, err := term.GetState(fd); err == nil {
		interrupted := make(chan os.Signal, 1)
		signal.Notify(interrupted, os.Interrupt)
		go func() {
			<-interrupted
			_ = term.Restore(fd, modes)
			os.Exit(1)
		}()
	}
	answer, err := term.ReadPassword(fd)
	_, _ = show.WriteString("\n")
	return string(answer), err
}
