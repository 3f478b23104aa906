package ssh

import (
	"slices"
	"strings"
)

const (
	// takeValue are the options of ssh(1) that are followed by a value.
	takeValue = "BbcDEeFIiJLlmOoPpQRSWw"
	// shapeSession are those that say what to do once logged in.
	shapeSession = "ADfLMNnRsTtWwXY"
)

// An option is one letter, with its value if it takes one.
type option struct {
	letter byte
	value  []string
}

// arguments is a command line of ssh. Its destination is empty if it has none, or is malformed.
type arguments struct {
	options     []option
	destination string
	command     []string
	// longOption is the first that it has. ssh has none, so that is one of ours, out of place.
	longOption string
}

// parseArguments reads options as ssh does: both before and after the destination.
func parseArguments(args []string) (a arguments) {
	for optionsEnded := false; len(args) > 0; {
		word := args[0]
		isOption := !optionsEnded && len(word) > 1 && word[0] == '-'
		if !isOption && a.destination != "" {
			break
		}
		args = args[1:]
		switch {
		case !isOption:
			a.destination = word
			continue
		case word == "--":
			optionsEnded = true
			continue
		case strings.HasPrefix(word, "--"):
			return arguments{longOption: word}
		}
		for letters := word[1:]; letters != ""; {
			o := option{letter: letters[0]}
			letters = letters[1:]
			switch {
			case strings.IndexByte(takeValue, o.letter) < 0:
			case letters != "":
				o.value, letters = []string{letters}, ""
			case len(args) > 0:
				o.value, args = args[:1], args[1:]
			default:
				return arguments{}
			}
			a.options = append(a.options, o)
		}
	}
	a.command = args
	return a
}

func (a arguments) has(letters string) bool {
	return slices.ContainsFunc(a.options, func(o option) bool { return strings.IndexByte(letters, o.letter) >= 0 })
}

// optionsWithout returns the options as words, except those with some letters.
func (a arguments) optionsWithout(letters string) (words []string) {
	for _, o := range a.options {
		if strings.IndexByte(letters, o.letter) < 0 {
			words = append(append(words, "-"+string(o.letter)), o.value...)
		}
	}
	return words
}

func settingsAsOptions(settings ...string) (words []string) {
	for _, setting := range settings {
		words = append(words, "-o", setting)
	}
	return words
}

// forLogin returns the arguments for the first login, which only runs command. ssh takes
// the first value that it gets for a setting. config is what `ssh -G` has printed.
func (a arguments) forLogin(config map[string]string, command string) []string {
	settings := []string{
		"ClearAllForwardings=yes", "ForwardAgent=no", "ForwardX11=no", "RequestTTY=no", "RemoteCommand=none", "PermitLocalCommand=no", "ControlMaster=no",
	}
	// An ssh before 8.7 refuses these.
	if config["sessiontype"] != "" {
		settings = append(settings, "SessionType=default", "StdinNull=no", "ForkAfterAuthentication=no")
	}
	return slices.Concat(settingsAsOptions(settings...), a.optionsWithout(shapeSession), []string{"--", a.destination, command})
}

// forSession returns the arguments for the user's own session, through a proxy. The last settings
// override the user's files but not their command line.
func (a arguments) forSession(config map[string]string, proxy string) []string {
	// The first would end the session in an outage, and the second while the user types a password.
	last := []string{"ServerAliveInterval=0", "ConnectTimeout=0"}
	if !a.has("MOS") {
		last = append(last, "ControlPath=none") // A master that is running does not roam.
	}
	first := []string{"ProxyCommand=" + proxy, "ProxyUseFdpass=no"}
	// "yes" holds only without a proxy, and ours must not change which host's settings and key apply.
	if config["canonicalizehostname"] == "true" && config["proxycommand"]+config["proxyjump"] == "" {
		first = append(first, "CanonicalizeHostname=always")
	}
	return slices.Concat(settingsAsOptions(first...), a.optionsWithout("J"), settingsAsOptions(last...),
		[]string{"--", a.destination}, a.command)
}
