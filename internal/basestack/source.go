package basestack

import (
	"context"

	"gvisor.dev/gvisor/pkg/tcpip"
)

type sourceKey struct{}

// WithSource names the local address of the dials that are made with the context.
// An empty address means that the stack has none for their destination.
func WithSource(ctx context.Context, source tcpip.FullAddress) context.Context {
	return context.WithValue(ctx, sourceKey{}, source)
}

// Connect connects an endpoint, from the address that [WithSource] named, if it did.
func Connect(ctx context.Context, endpoint tcpip.Endpoint, remote tcpip.FullAddress) tcpip.Error {
	if source, named := ctx.Value(sourceKey{}).(tcpip.FullAddress); named {
		if source.Addr.Len() == 0 {
			return &tcpip.ErrNetworkUnreachable{}
		}
		if err := endpoint.Bind(source); err != nil {
			return err
		}
	}
	return endpoint.Connect(remote)
}
