package tunnel

import (
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestKeyServesOneTunnelOfAHostAtATime(t *testing.T) {
	key := new(network).add("10.0.0.2").file.PrivateKey
	first := must.Get(claimKey(key))
	_, err := claimKey(key)
	must.FailWith(t, err, "wireguard add")
	must.Succeed(t, first.Close())
	must.Succeed(t, must.Get(claimKey(key)).Close())
}
