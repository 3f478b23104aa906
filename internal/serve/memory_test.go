package serve

import (
	"testing"
	"testing/fstest"
)

func TestMachineMemoryIsTheLowestLimit(t *testing.T) {
	for want, files := range map[int64]map[string]string{
		8 << 30: {"proc/self/cgroup": "0::/a\n", "sys/fs/cgroup/a/memory.max": "max\n"},
		1000:    {"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "5000\n", "sys/fs/cgroup/a/memory.max": "1000\n"},
		2000:    {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "2000\n"},
		3000:    {"proc/self/cgroup": "5:cpu:/\n4:memory:/docker/a\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "3000\n"},
	} {
		root := fstest.MapFS{"proc/meminfo": {Data: []byte("MemTotal:        8388608 kB\nMemFree: 1 kB\n")}}
		for name, text := range files {
			root[name] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := machineMemory(root); got != want {
			t.Errorf("%v: got %d, want %d", files, got, want)
		}
	}
}
