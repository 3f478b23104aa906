package scenario

import (
	"embed"
	"strings"
)

//go:embed builtin/*.yaml
var builtins embed.FS

// Names lists the built-in scenarios, in alphabetical order.
func Names() (names []string) {
	entries, _ := builtins.ReadDir("builtin") // It is embedded.
	for _, entry := range entries {
		names = append(names, strings.TrimSuffix(entry.Name(), ".yaml"))
	}
	return names
}

// Source returns the file of a built-in scenario, if there is one of that name.
func Source(name string) ([]byte, bool) {
	text, err := builtins.ReadFile("builtin/" + name + ".yaml")
	return text, err == nil
}

// Named returns the built-in scenario of that name, if there is one.
func Named(name string) (Scenario, bool) {
	if _, ok := Source(name); !ok {
		return Scenario{}, false
	}
	s, err := Load(name)
	return s, err == nil
}
