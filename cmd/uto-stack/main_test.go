package main

import (
	"os"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

// asCommand makes the test binary act as the command, so that tests can give
// it descriptors and signals.
const asCommand = "UTO_STACK_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	rebuild.Test(m)
}

func invoke(args ...string) (stdout, stderr string, exitCode int) {
	var out, errs strings.Builder
	exitCode = execute(args, &out, &errs)
	return out.String(), errs.String(), exitCode
}

func TestMistakesGetOneLineWithCauseAndFix(t *testing.T) {
	const serve = "serve --link fd:999 --addr 10.77.0.1/24 "
	for _, c := range []struct{ args, cause, fix string }{
		{"srve", `unknown command "srve"`, "serve, ctl"},
		{"ctl", "needs a command", "conns, moved, link-up"},
		{"ctl conns", "no control socket", "add --control"},
		{"version now", `unexpected argument "now"`, "version --help"},
		{"serve", "no link", "add --link"},
		{"serve --link tap:uto0", "no address", "add --addr"},
		{"serve --link wifi:0", "wifi:0", "tap:NAME"},
		{serve + "--bogus", "unknown flag: --bogus", "serve --help"},
		{serve + "--uto", "needs an argument", "serve --help"},
		{serve + "--uto 5", `bad --uto "5"`, "such as 30s"},
		{serve + "--uto 23d", "does not fit", "at most"},
		{serve + "--uto 1h --uto-min 2h --uto-max 1h", "above the upper limit", "lower"},
		{serve + "--uto 1h --uto-min 0", "bad --uto-min", "above zero"},
		{serve + "--eifel on", "bad --eifel", "off, detect, respond or safe"},
		{serve + "--cc vegas", "bad --cc", "cubic or reno"},
		{serve + "--lmdr=maybe", "bad --lmdr", "true, false"},
		{serve, "--link fd:999 is not open", "pass it on"},
		{serve + "--max-memory 512", "bad --max-memory", "512M"},
		{serve + "--max-memory 1M", "bad --max-memory", "at least 64M"},
		{serve + "--mtu 70000", "bad --mtu", "to 65535"},
		{serve + "--addr 10.77.0.1", "bad --addr", "10.77.0.1/24"},
		{serve + "--forward 9001", "bad --forward", "[HOST:]PORT=IP:PORT"},
		{serve + "--forward 9001=[fd77::2]:80", "no route", "--addr"},
		{serve + "--link fd:999,ethernet --forward 9001=192.0.2.1:80", "no route", "--gateway"},
		{serve + "--expose 10.77.0.9:80=8080", "not an address of the stack", "--addr"},
		{serve + "--plain --uto 1h", "--plain turns off", "drop --plain or --uto"},
		{serve + "--stock --lmdr", "--stock turns off", "drop --stock or --lmdr"},
		{serve + "--plain --eifel respond", "--plain turns off", "drop --plain or --eifel"},
	} {
		stdout, stderr, code := invoke(strings.Fields(c.args)...)
		if code != exitUsage || stdout != "" || strings.Count(stderr, "\n") != 1 ||
			!strings.Contains(stderr, c.cause) || !strings.Contains(stderr, c.fix) {
			t.Errorf("%s: status %d, %q, %q; want one line with %q and %q", c.args, code, stdout, stderr, c.cause, c.fix)
		}
	}
}

func TestVersionNamesThePatchedGVisor(t *testing.T) {
	stdout, _, code := invoke("version")
	if code != 0 || !strings.Contains(stdout, "\ngVisor ") || !strings.HasSuffix(stdout, " (patched)\n") {
		t.Errorf("status %d, %q", code, stdout)
	}
}
