//go:build integration

package integration

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestPodsUnderCRI(t *testing.T) {
	n := newNode(t)
	parallelWithEngine(t) // after the builds, which would slow the other tests

	t.Run("a download outlives a cut", func(t *testing.T) {
		n := node{n.in(t)}
		writeDownload(t, n.path("shared/file"))
		server := n.runPod("server", "brief", nil, "httpd -h /shared && touch /shared/listening && sleep 600")
		n.awaitFile("listening")
		// The download stalls until the cut is over, so the server has data to send throughout.
		client := n.runPod("client", "uto-runsc", map[string]string{"dev.uto-stack.tcp": "uto=30m,lmdr"}, `
			wget -qO- http://`+server.address+`/file | { until [ -e /shared/resume ]; do sleep 0.1; done; cat >/shared/copy; }
			touch /shared/ended; sleep 600`)
		eventually(t, "the server adopts the annotation's 1800 s", func() bool { return n.established(server.id).UTO.Effective == 1800 })
		if got := n.established(client.id); !got.LMDR.Negotiated {
			t.Errorf("the client has %+v, want LMDR", got)
		}

		n.IP("link set pods down")
		time.Sleep(2 * serverTimeout)
		n.IP("link set pods up")
		check(t, os.WriteFile(n.path("shared/resume"), nil, 0o644))
		n.awaitFile("ended")
		file, err := os.Open(n.path("shared/copy"))
		check(t, err)
		defer file.Close()
		body := newVerifier(downloadSize)
		_, err = io.Copy(body, file)
		check(t, err)
		body.wantAll(t)
	})

	t.Run("a pod without the annotation has the runtime's settings", func(t *testing.T) {
		n := node{n.in(t)}
		p := n.runPod("alone", "uto-runsc", nil, "httpd && sleep 600 | nc 127.0.0.1 80")
		if got := n.established(p.id); got.UTO.Remote != 3600 {
			t.Errorf("the pod has %+v, want 3600 s", got.UTO)
		}
	})

	t.Run("hostNetwork is refused", func(t *testing.T) {
		n := node{n.in(t)}
		config := podConfig("host", nil)
		config["linux"].(object)["securityContext"] = object{"namespaceOptions": object{"network": "NODE"}}
		n.wantNamespaceRefused(n.request("RuntimeService/RunPodSandbox", object{"config": config, "runtimeHandler": "uto-runsc"}), n.addresses)
	})
}

type object = map[string]any

// node is a containerd of the test's own, which the test calls as a kubelet does.
type node struct{ *engine }

const podImage = "example.test/base:1"

// newNode has the handler that the manual sets up, and "brief", whose servers soon give up.
func newNode(t *testing.T) node {
	t.Helper()
	n := node{&engine{host: newHost(t), dir: tempDirIn(t, "")}}
	for _, dir := range []string{"bin", "cni", "shared"} {
		check(t, os.Mkdir(n.path(dir), 0o755))
	}
	for name, source := range map[string][2]string{
		"containerd-shim-runsc-v1": {"../cmd/containerd-shim-runsc-v1", "gvisor.dev/gvisor/shim"},
		"cricall":                  {"testdata/cricall", "."},
	} {
		runIn(t, source[0], []string{"CGO_ENABLED=0"}, "go", "build", "-trimpath", "-o", n.path("bin/"+name), source[1])
	}

	manual, err := os.ReadFile("../docs/run/containers.md")
	check(t, err)
	blocks := regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(string(manual), -1)
	if len(blocks) != 2 {
		t.Fatalf("the manual has %d blocks of TOML, want containerd's and the shim's", len(blocks))
	}
	local := strings.NewReplacer("/etc/containerd", n.dir, "/usr/local/bin/uto-runsc", runscBinary(t))
	entry, settings := local.Replace(blocks[0][1]), local.Replace(blocks[1][1])
	if *givenRunsc != "" {
		// The newer gVisor stops if it cannot limit a sandbox's devices, as in the user namespace below.
		settings += `  ignore-cgroups = "true"` + "\n"
	}
	n.write("uto-runsc.toml", settings)
	n.write("brief.toml", strings.Replace(settings, "uto=1h", fmt.Sprintf("uto=%v,uto-min=1s", serverTimeout), 1))
	n.write("config.toml", fmt.Sprintf(`version = 2
root = %q
disabled_plugins = ["io.containerd.internal.v1.opt"]
[grpc]
  address = %q
[plugins."io.containerd.grpc.v1.cri"]
  sandbox_image = %q
  disable_apparmor = true
  restrict_oom_score_adj = true
[plugins."io.containerd.grpc.v1.cri".cni]
  bin_dir = "/usr/lib/cni"
  conf_dir = %q
[plugins."io.containerd.grpc.v1.cri".containerd]
  default_runtime_name = "brief"
  snapshotter = "native"
`, n.path("data"), n.path("containerd.sock"), podImage, n.path("cni"))+entry+strings.ReplaceAll(entry, "uto-runsc", "brief"))
	n.write("cni/pods.conf", `{"cniVersion": "0.4.0", "name": "pods", "type": "bridge", "bridge": "pods", "isGateway": true,
		"ipam": {"type": "host-local", "subnet": "10.79.0.0/24"}}`)

	// The shim lowers its OOM score, which takes CAP_SYS_RESOURCE, and a machine for tests
	// may lack that. In a user namespace it goes without. CNI keeps its state in /var/lib.
	same := []syscall.SysProcIDMap{{Size: 1 << 16}}
	n.startDaemon(unix.SysProcAttr{
		Cloneflags: unix.CLONE_NEWUSER | unix.CLONE_NEWNET, UidMappings: same, GidMappings: same, GidMappingsEnableSetgroups: true,
	}, `mount -t tmpfs none /var/lib
		ip link set lo up
		PATH=$0/bin:$PATH exec containerd --config "$0/config.toml"`, n.dir)
	n.host = enter(t, fmt.Sprintf("/proc/%d/ns/net", n.pid))
	eventually(t, "containerd answers", func() bool { return n.request("RuntimeService/Version", object{}).Run() == nil })
	// Pods outlive containerd.
	t.Cleanup(func() {
		for _, p := range n.call("ListPodSandbox", object{}).Items {
			n.call("StopPodSandbox", object{"podSandboxId": p.ID})
			n.call("RemovePodSandbox", object{"podSandboxId": p.ID})
		}
	})
	n.importImage()
	return n
}

func (n node) write(name, text string) { check(n.t, os.WriteFile(n.path(name), []byte(text), 0o600)) }

// importImage makes BusyBox the image of the containers, and the pause image too.
func (n node) importImage() {
	n.writeBase()
	layer, err := os.ReadFile(n.path("base.tar"))
	check(n.t, err)
	n.write("image.json", fmt.Sprintf(`{"os": "linux", "architecture": %q, "config": {"Env": ["PATH=/bin"], "Cmd": ["sleep", "600"]},
		"rootfs": {"type": "layers", "diff_ids": ["sha256:%x"]}}`, runtime.GOARCH, sha256.Sum256(layer)))
	n.write("manifest.json", fmt.Sprintf(`[{"Config": "image.json", "RepoTags": [%q], "Layers": ["base.tar"]}]`, podImage))
	n.Run("tar", "-C", n.dir, "-cf", n.path("image.tar"), "manifest.json", "image.json", "base.tar")
	n.Output(n.beside("ctr", "--address", n.path("containerd.sock"), "--namespace", "k8s.io",
		"images", "import", "--snapshotter", "native", n.path("image.tar")))
	eventually(n.t, "CRI lists the image", func() bool {
		return strings.Contains(n.Output(n.request("ImageService/ListImages", object{})), podImage)
	})
}

func (n node) request(method string, request object) *exec.Cmd {
	text, err := json.Marshal(request)
	check(n.t, err)
	return n.client(n.path("bin/cricall"), n.path("containerd.sock"), method, string(text))
}

// criAnswer has what the tests read of any answer.
type criAnswer struct {
	PodSandboxID, ContainerID string
	Items                     []struct{ ID string }
	Status                    struct{ Network struct{ IP string } }
}

func (n node) call(method string, request object) (answer criAnswer) {
	n.t.Helper()
	check(n.t, json.Unmarshal([]byte(n.Output(n.request("RuntimeService/"+method, request))), &answer))
	return answer
}

type pod struct{ id, address string }

func podConfig(name string, annotations map[string]string) object {
	// Any other parent would stay behind on the machine.
	linux := object{"cgroupParent": "/"}
	return object{"metadata": object{"name": name, "uid": name, "namespace": "test"}, "annotations": annotations, "linux": linux}
}

// runPod starts a pod whose one container runs a script, and sees the directory "shared".
func (n node) runPod(name, handler string, annotations map[string]string, script string) pod {
	n.t.Helper()
	config := podConfig(name, annotations)
	id := n.call("RunPodSandbox", object{"config": config, "runtimeHandler": handler}).PodSandboxID
	container := n.call("CreateContainer", object{"podSandboxId": id, "sandboxConfig": config, "config": object{
		"metadata": object{"name": name}, "image": object{"image": podImage}, "command": []string{"sh", "-c", script},
		"mounts": []object{{"hostPath": n.path("shared"), "containerPath": "/shared"}}, "linux": object{},
	}})
	n.call("StartContainer", object{"containerId": container.ContainerID})
	return pod{id, n.call("PodSandboxStatus", object{"podSandboxId": id}).Status.Network.IP}
}

func (n node) awaitFile(name string) {
	n.t.Helper()
	eventually(n.t, "a pod makes the file "+name, func() bool { _, err := os.Stat(n.path("shared/" + name)); return err == nil })
}
