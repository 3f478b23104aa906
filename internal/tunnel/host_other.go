//go:build !linux

package tunnel

import (
	"context"
	"errors"
	"syscall"
	"time"
)

func notify(context.Context, func()) error  { return errors.ErrUnsupported }
func asleep() time.Duration                 { return 0 }
func setMark(syscall.RawConn, uint32) error { return errors.ErrUnsupported }
