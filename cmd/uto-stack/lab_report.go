package main

import (
	"cmp"
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/report"
)

// reportFlags say where a lab command's report goes.
type reportFlags struct {
	json            bool
	csv, html, pcap string
}

func (f *reportFlags) addTo(flags *pflag.FlagSet) {
	flags.BoolVar(&f.json, "json", false, "print the report as JSON, with its time series")
	flags.StringVar(&f.csv, "csv", "", "write the figures and time series to this `FILE`")
	flags.StringVar(&f.html, "html", "", "write a page of plots to this `FILE`")
	flags.StringVar(&f.pcap, "pcap", "", "write the packets' headers of the first seed to this `FILE`; the table gives each run's addresses")
}

// report writes what measure returns. That gets a context which a signal ends, and nil without --pcap.
func (f *reportFlags) report(cmd *cobra.Command, source string, measure func(ctx context.Context, pcap io.Writer) (*lab.Report, error)) error {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	files := resultFiles{source: source}
	defer files.discard()
	csv, html := files.create("csv", f.csv), files.create("html", f.html)
	pcap := files.create("pcap", f.pcap)
	if files.err != nil {
		return usageError{files.err}
	}
	capture := &captureFile{to: pcap, files: &files, warn: func(err error) {
		say(cmd, "warning: the capture is lost, and the runs go on: %v", err)
	}}
	var packets io.Writer
	if pcap != nil {
		packets = capture
	}
	result, err := measure(ctx, packets)
	capture.flush()
	for _, output := range []struct {
		to    *resultFile
		write func(io.Writer, *lab.Report) error
	}{{csv, lab.WriteCSV}, {html, report.Write}} {
		if err == nil && output.to != nil {
			err = output.write(output.to, result)
		}
	}
	if err != nil {
		return err
	}
	if err := files.commit(); err != nil {
		return err
	}
	if f.json {
		return cmp.Or(lab.WriteJSON(cmd.OutOrStdout(), result), capture.err)
	}
	return cmp.Or(lab.WriteText(cmd.OutOrStdout(), result), capture.err)
}
