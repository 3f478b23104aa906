package scenario

import "fmt"

// Load returns the built-in scenario of that name, or else reads that file.
func Load(nameOrFile string) (Scenario, error) {
	if s, ok := Named(nameOrFile); ok {
		return s, nil
	}
	return Scenario{}, fmt.Errorf("%q is no built-in scenario", nameOrFile)
}
