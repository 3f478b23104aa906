package ssh

import (
	"strings"
	"testing"
)

func TestEachLoginGetsItsShareOfTheArguments(t *testing.T) {
	for line, want := range map[string]struct{ login, session string }{
		"host":                           {"-- host START", "-o ControlPath=none -- host"},
		"-vtp2222 -L 80:a:80 host ls -l": {"-v -p 2222 -- host START", "-v -t -p 2222 -L 80:a:80 -o ServerAliveInterval=0 -o ConnectTimeout=0 -o ControlPath=none -- host ls -l"},
		"host -fN -J jump -S socket":     {"-J jump -S socket -- host START", "no -f -N -S socket -o ServerAliveInterval=0 -o ConnectTimeout=0 -- host"},
		"-l -x -- host -v":               {"-l -x -- host START", "-- host -v"},
	} {
		a := parseArguments(strings.Fields(line))
		if got := strings.Join(a.forLogin(nil, "START"), " "); !strings.HasSuffix(got, "ControlMaster=no "+want.login) {
			t.Errorf("%s: the login has %s", line, got)
		}
		if got := strings.Join(a.forSession(nil, "PROXY"), " "); !strings.HasPrefix(got, "-o ProxyCommand=PROXY ") || !strings.HasSuffix(got, want.session) {
			t.Errorf("%s: the session has %s", line, got)
		}
	}
	for _, line := range []string{"-V", "-Q cipher", "host -p", "-A --port 4000 host"} {
		if a := parseArguments(strings.Fields(line)); a.destination != "" {
			t.Errorf("%s: the destination is %q, want it left to ssh", line, a.destination)
		}
	}
}

func TestOnlyAPasswordIsGivenAgainAndOnlyOnce(t *testing.T) {
	for prompt, isKept := range map[string]bool{
		"me@host's password: ": true, "Enter passphrase for key 'id': ": true, "(me@host) Password: ": true,
		"Verification code: ": false, "One-time password (OATH) for `me': ": false, "New password: ": false, "Are you sure (yes/no)? ": false,
	} {
		a := &answers{byPrompt: map[string]*string{}}
		a.handle(exchange{prompt, new("wrong")})
		if a.handle(exchange{Prompt: prompt}).Answer != nil {
			t.Errorf("%q: a wrong answer is repeated within the first login", prompt)
		}
		a.handle(exchange{prompt, new("right")})
		a.isReplaying = true
		if first, second := a.handle(exchange{Prompt: prompt}).Answer, a.handle(exchange{Prompt: prompt}).Answer; (first != nil && *first == "right") != isKept || second != nil {
			t.Errorf("%q: got %v and then %v", prompt, first, second)
		}
	}
}
