package bridge

import (
	"encoding/json"
	"fmt"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/options"
)

// checkpointVersion goes up when an older reader would misread the format.
// Every version that was ever written must still load: see testdata.
const checkpointVersion = 1

// Checkpoint is the extensions' state in a saved stack or endpoint.
type Checkpoint struct {
	// Config has no policy for an endpoint. gVisor saves the congestion control.
	Config Config `json:"-"`
	// Confined is set on a stack after [Protocol.Confine].
	Confined bool `json:"confined,omitzero"`
	// Exchange is what an endpoint has agreed with its peer.
	Exchange options.Agreement `json:"exchange,omitzero"`
	// ECN is what it has agreed of that, and whether it is echoing a mark.
	ECN options.ECN `json:"ecn,omitzero"`
	// Connection is nil unless the endpoint is synchronized.
	Connection *SavedConnection `json:"connection,omitzero"`
}

// SavedConnection is what a connection cannot learn again, and BBR's model. The rest of
// what it knew of the path is left out, as it may be restored on another.
type SavedConnection struct {
	PeerMSS uint16               `json:"peer_mss"`
	BBR     congestion.BBRStatus `json:"bbr,omitzero"`
	// The rest are the totals of [Info].
	LocalMoves              uint32 `json:"local_moves,omitzero"`
	RemoteMoves             uint32 `json:"remote_moves,omitzero"`
	SpuriousTimeouts        uint32 `json:"spurious_timeouts,omitzero"`
	SpuriousFastRetransmits uint32 `json:"spurious_fast_retransmits,omitzero"`
	Undos                   uint32 `json:"undos,omitzero"`
	Marks                   uint32 `json:"marks,omitzero"`
}

type checkpointFormat struct {
	Version       int    `json:"version"`
	Settings      string `json:"settings"`
	Authenticated bool   `json:"authenticated,omitzero"`
	Checkpoint
}

// Encode returns the text that goes into gVisor's state file.
func (c Checkpoint) Encode() string {
	// Numbers, flags and strings always encode.
	text, _ := json.Marshal(checkpointFormat{checkpointVersion, c.Config.String(), c.Config.TCP.UTO.Authenticated, c})
	return string(text)
}

// DecodeCheckpoint reads what [Checkpoint.Encode] returns, or once returned.
func DecodeCheckpoint(text string) (Checkpoint, error) {
	var saved checkpointFormat
	err := json.Unmarshal([]byte(text), &saved)
	if saved.Version > checkpointVersion {
		return Checkpoint{}, fmt.Errorf("the checkpoint has TCP state of version %d, and this build reads up to %d: restore it with the build that saved it",
			saved.Version, checkpointVersion)
	}
	if err == nil && saved.Version < 1 {
		err = fmt.Errorf("it has the version %d", saved.Version)
	}
	if err == nil {
		saved.Config, err = ParseConfig(saved.Settings)
	}
	if err != nil {
		return Checkpoint{}, fmt.Errorf("the checkpoint's TCP state is damaged (%w): restore another copy", err)
	}
	saved.Config.TCP.UTO.Authenticated = saved.Authenticated
	return saved.Checkpoint, nil
}
