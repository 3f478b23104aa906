//go:build !linux

package swap

import "errors"

var exchange = func(_, _ string) error { return errors.ErrUnsupported }
