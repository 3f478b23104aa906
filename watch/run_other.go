//go:build !linux

package watch

import (
	"context"
	"fmt"
	"runtime"
)

func run(context.Context, func(Event)) error {
	return fmt.Errorf("only Linux can be watched: on %s the program must report its moves itself", runtime.GOOS)
}
