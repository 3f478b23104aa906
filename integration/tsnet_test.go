//go:build integration && tsnet

package integration

import (
	"strconv"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

const tailscale = "tailscale.com/tsnet@v1.102.5"

// The module is no program, so tsnet cannot start. It takes minutes to compile.
func TestTsnetCompilesOnTheFork(t *testing.T) {
	a := newAdopter(t, map[string]string{
		"go.mod":     "module adopter\n\ngo 1.26\n",
		"adopter.go": "package adopter\n\nimport _ \"tailscale.com/tsnet\"\n",
	})
	a.run("", "go", "get", tailscale)
	a = a.shareWithTeam()
	a.run("", "go", "build")
	if deps := a.run("", "go", "list", "-deps"); !strings.Contains(deps, "uto-stack/congestion") {
		t.Error("tsnet was compiled without the patched TCP")
	}
}

// gvproxyServer puts gvproxy between the path and iperf3, as Podman puts it between a machine and its host.
const gvproxyServer = `
ip tuntap add tap0 mode tap && ip link set tap0 address 5a:94:ef:e4:0c:ee up && ip address add 192.168.127.2/24 dev tap0
sysctl -qw net.ipv4.ip_forward=1
nft 'table ip nat { chain in { type nat hook prerouting priority 0; tcp dport 5202 dnat to 192.168.127.254:5201; };
	chain out { type nat hook postrouting priority 0; oifname tap0 masquerade; }; }'
rm -f socket
./gvproxy -ssh-port -1 -listen unix://$PWD/socket &
sleep 0.5
./vm -stop-if-exist none -preexisting -mtu 1500 -url unix://$PWD/socket &
sleep 0.5
exec iperf3 -s -1
`

// BenchmarkImporters downloads through real programs on the fork, with it off and on.
func BenchmarkImporters(b *testing.B) {
	const tapVsock = "github.com/containers/gvisor-tap-vsock"
	build := func(files map[string]string, module string, packages ...string) adopter {
		files["go.mod"] = "module tsnetrate\n\ngo 1.26\n"
		a := newAdopter(b, files)
		a.run("", "go", "get", module)
		a.run("", "go", append([]string{"list", "-mod=mod", "-deps"}, packages...)...)
		a.run("", binary, "fork", "apply")
		a.run("", "go", append([]string{"build", "-mod=mod", "-o", "."}, packages...)...)
		return a
	}
	for _, program := range []struct {
		name           string
		built          adopter
		server, client string
	}{
		{"tsnet", build(map[string]string{"main.go": must.ReadFile(b, "testdata/tsnetrate/main.go")}, tailscale, "."), "./tsnetrate server .", "sleep 2; ./tsnetrate client ."},
		{
			"gvproxy", build(map[string]string{}, tapVsock+"@v0.8.9", tapVsock+"/cmd/gvproxy", tapVsock+"/cmd/vm"), gvproxyServer,
			`sleep 1; iperf3 -c server -p 5202 -R -O 4 -t 8 -f m | awk '/receiver/ { print $7 }'`,
		},
	} {
		for _, loss := range []string{"0%", "1%"} {
			for _, settings := range []string{"off", "on", "force-cc=bbr"} {
				b.Run(program.name+"/"+loss+"/"+settings, func(b *testing.B) {
					a, logs := adopter{b, program.built.dir}, b.TempDir()
					a.write("path.yaml", "version: 1\nduration: 25s\npath: {rate: 50Mbit, delay: 20ms, queue: 100ms, loss: "+loss+"}\n")
					a.run("UTO_STACK="+settings+" TS_NO_LOGS_NO_SUPPORT=true", binary, "lab", "exec", "path.yaml", "--tcp", "linux-cubic",
						"--server", program.server, "--client", program.client, "--out", logs)
					rate, err := strconv.ParseFloat(strings.TrimSpace(must.ReadFile(b, logs, "linux-cubic/1/client.out")), 64)
					if err != nil {
						b.Fatal(a.run("", "grep", "-r", "", logs))
					}
					b.ReportMetric(rate, "Mbit/s")
				})
			}
		}
	}
}
