package serve

import "errors"

// descriptorLimit stands for Windows, which has no such limit.
func descriptorLimit() (uint64, error) { return 1 << 16, nil }

func (c Config) checkParent() error {
	if c.ReadyFD != nil || c.ExitFD != nil {
		return errors.New("--ready-fd and --exit-fd need Linux or macOS: drop them")
	}
	return nil
}

func signalReady(int) error { return errors.ErrUnsupported }

// HangUp returns a channel that never closes.
func HangUp(int) <-chan struct{} { return nil }
