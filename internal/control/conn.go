package control

import (
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Conn is one element of /v1/conns. Its JSON names are a promise to scripts,
// and so stand apart from the library's types.
type Conn struct {
	Local       string  `json:"local"`
	Remote      string  `json:"remote"`
	State       string  `json:"state"`
	Cwnd        int     `json:"cwnd"`
	Ssthresh    int     `json:"ssthresh"`
	InFlight    int     `json:"in_flight"`
	MSS         int     `json:"mss"`
	RTTMillis   float64 `json:"rtt_ms"`
	RTOMillis   float64 `json:"rto_ms"`
	Retransmits uint64  `json:"retransmits"`
	Timeouts    uint64  `json:"timeouts"`
	UTO         UTO     `json:"uto"`
	Eifel       Eifel   `json:"eifel"`
	LMDR        LMDR    `json:"lmdr"`
	CC          string  `json:"cc"`
	BBR         BBR     `json:"bbr,omitzero"`
	ECN         ECN     `json:"ecn"`
}

// ECN is ECN's part of [Conn].
type ECN struct {
	Negotiated bool `json:"negotiated"`
	Marks      int  `json:"marks"`
}

// BBR is that algorithm's part of [Conn].
type BBR struct {
	State          string  `json:"state"`
	BandwidthMbit  float64 `json:"bandwidth_mbit_s"`
	PacingRateMbit float64 `json:"pacing_rate_mbit_s"`
	MinRTTMillis   float64 `json:"min_rtt_ms"`
}

// UTO is the user timeout's part of [Conn]. Zero seconds means none.
type UTO struct {
	AdvertisedSeconds float64 `json:"advertised_s"`
	RemoteSeconds     float64 `json:"remote_s"`
	EffectiveSeconds  float64 `json:"effective_s"`
	Changeable        bool    `json:"changeable"`
}

// Eifel is Eifel's part of [Conn].
type Eifel struct {
	SpuriousTimeouts        int `json:"spurious_timeouts"`
	SpuriousFastRetransmits int `json:"spurious_fast_retransmits"`
	Undos                   int `json:"undos"`
}

// LMDR is LMDR's part of [Conn].
type LMDR struct {
	Negotiated  bool `json:"negotiated"`
	LocalMoves  int  `json:"local_moves"`
	RemoteMoves int  `json:"remote_moves"`
}

// Describe returns the form of a connection that scripts read.
func Describe(info bridge.Info) Conn {
	return Conn{
		Local:       info.Local.String(),
		Remote:      info.Remote.String(),
		State:       info.State,
		Cwnd:        info.Cwnd,
		Ssthresh:    info.Ssthresh,
		InFlight:    info.InFlight,
		MSS:         info.MSS,
		RTTMillis:   float64(info.RTT) / float64(time.Millisecond),
		RTOMillis:   float64(info.RTO) / float64(time.Millisecond),
		Retransmits: info.Retransmits,
		Timeouts:    info.Timeouts,
		CC:          info.CongestionControl,
		ECN:         ECN{Negotiated: info.ECN.Negotiated, Marks: info.ECN.Marks},
		BBR: BBR{
			State:          info.BBR.State,
			BandwidthMbit:  float64(info.BBR.Bandwidth) / 1e6,
			PacingRateMbit: float64(info.BBR.PacingRate) / 1e6,
			MinRTTMillis:   float64(info.BBR.MinRTT) / float64(time.Millisecond),
		},
		UTO: UTO{
			AdvertisedSeconds: info.UTO.Advertised.Seconds(),
			RemoteSeconds:     info.UTO.Remote.Seconds(),
			EffectiveSeconds:  info.UTO.Effective.Seconds(),
			Changeable:        info.UTO.Changeable,
		},
		Eifel: Eifel{
			SpuriousTimeouts:        info.Eifel.SpuriousTimeouts,
			SpuriousFastRetransmits: info.Eifel.SpuriousFastRetransmits,
			Undos:                   info.Eifel.Undos,
		},
		LMDR: LMDR{
			Negotiated:  info.LMDR.Negotiated,
			LocalMoves:  info.LMDR.LocalMoves,
			RemoteMoves: info.LMDR.RemoteMoves,
		},
	}
}
