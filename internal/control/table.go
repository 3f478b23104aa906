package control

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"text/tabwriter"
	"time"
)

// WriteTable prints conns for people to read.
func WriteTable(w io.Writer, conns []Conn) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	// The table holds every row back, so Flush reports any error.
	_, _ = fmt.Fprintln(table, "LOCAL\tREMOTE\tSTATE\tCWND\tSSTHRESH\tRTT\tRETRANSMITS\tUTO-ADVERTISED\tUTO-REMOTE\tUTO-EFFECTIVE\tSPURIOUS\tMOVES\tCC\tECN")
	for _, c := range conns {
		ssthresh := "-"
		if c.Ssthresh < math.MaxInt32 {
			ssthresh = strconv.Itoa(c.Ssthresh)
		}
		marks := "-"
		if c.ECN.Negotiated {
			marks = strconv.Itoa(c.ECN.Marks)
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%s\t%.1fms\t%d\t%s\t%s\t%s\t%d\t%d/%d\t%s\t%s\n",
			c.Local, c.Remote, c.State, c.Cwnd, ssthresh, c.RTTMillis, c.Retransmits,
			timeout(c.UTO.AdvertisedSeconds), timeout(c.UTO.RemoteSeconds), timeout(c.UTO.EffectiveSeconds),
			c.Eifel.SpuriousTimeouts+c.Eifel.SpuriousFastRetransmits, c.LMDR.LocalMoves, c.LMDR.RemoteMoves, c.controller(), marks)
	}
	return table.Flush()
}

func (c Conn) controller() string {
	if c.BBR.State == "" {
		return c.CC
	}
	return fmt.Sprintf("%s(%s,%.1fMbit/s,%.1fms)", c.CC, c.BBR.State, c.BBR.BandwidthMbit, c.BBR.MinRTTMillis)
}

func timeout(seconds float64) string {
	if seconds == 0 {
		return "-"
	}
	return time.Duration(seconds * float64(time.Second)).Round(time.Millisecond).String()
}
