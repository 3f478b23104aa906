package control

import (
	"errors"
)

// cause drops the wrappers that would repeat the path.
func cause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}
