package netstack

import (
	"errors"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"gvisor.dev/gvisor/pkg/hostarch"
	"gvisor.dev/gvisor/pkg/marshal"
	"gvisor.dev/gvisor/pkg/marshal/primitive"
	"gvisor.dev/gvisor/pkg/syserr"
)

// extensionOwning returns nil unless name is an option of ours and ep is TCP.
func extensionOwning(ep commonEndpoint, name int) bridge.Endpoint {
	if !bridge.SocketOption(name).Known() {
		return nil
	}
	extended, _ := ep.(bridge.Endpoint)
	return extended
}

func getExtensionOption(ep bridge.Endpoint, name, outLen int) (marshal.Marshallable, *syserr.Error) {
	if outLen < sizeOfInt32 {
		return nil, syserr.ErrInvalidArgument
	}
	value, err := bridge.SocketOption(name).Get(ep.Extensions(), ep.ExtensionInfo().UTO)
	if err != nil {
		return nil, extensionErrno(err)
	}
	return primitive.AllocateInt32(value), nil
}

func setExtensionOption(ep bridge.Endpoint, name int, optVal []byte) *syserr.Error {
	if len(optVal) < sizeOfInt32 {
		return syserr.ErrInvalidArgument
	}
	return extensionErrno(ep.SetExtensionOption(bridge.SocketOption(name), int32(hostarch.ByteOrder.Uint32(optVal))))
}

func extensionErrno(err error) *syserr.Error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, bridge.ErrNoOption):
		return syserr.ErrProtocolNotAvailable
	default:
		return syserr.ErrInvalidArgument
	}
}
