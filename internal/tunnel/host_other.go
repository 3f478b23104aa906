//go:build !linux

package tunnel

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

var errNeedsLinux = errors.New("a WireGuard tunnel needs Linux")

func claimKey(wgconf.Key) (io.Closer, error) { return nil, errNeedsLinux }
func notify(context.Context, func()) error   { return errNeedsLinux }
func asleep() time.Duration                  { return 0 }
