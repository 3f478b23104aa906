package serve

import (
	"fmt"
	"io/fs"
	"path"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/relay"
)

// assumedMemory is the size of a machine that does not tell its own.
const assumedMemory = 2 << 30

// memory shares out --max-memory. The data in the stack's buffers gets a half, and the
// reserves a quarter. Garbage is collected once the heap has three quarters.
type memory struct {
	size              int64
	buffers, reserves *relay.Limit
	formerGoLimit     int64
}

func newMemory(size int64) *memory {
	m := &memory{size: size, buffers: relay.NewLimit(size / 2), reserves: relay.NewLimit(size / 4), formerGoLimit: debug.SetMemoryLimit(-1)}
	debug.SetMemoryLimit(min(m.formerGoLimit, size/4*3))
	return m
}

func (m *memory) close() { debug.SetMemoryLimit(m.formerGoLimit) }

// machineMemory returns the RAM of the machine whose files are root, or the
// lowest limit of this process's cgroups if that is less.
func machineMemory(root fs.FS) int64 {
	read := func(name string) string { text, _ := fs.ReadFile(root, name); return string(text) }
	var size int64
	if _, err := fmt.Sscanf(read("proc/meminfo"), "MemTotal: %d kB", &size); err != nil {
		return assumedMemory
	}
	size <<= 10
	for line := range strings.Lines(read("proc/self/cgroup")) {
		mount, file := "sys/fs/cgroup", "memory.max"
		group, found := strings.CutPrefix(line, "0::")
		if !found { // version 1
			mount, file = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
			_, group, found = strings.Cut(line, ":memory:")
		}
		for group = path.Join("/", strings.TrimSpace(group)); found; group, found = path.Dir(group), group != "/" {
			if limit, err := strconv.ParseInt(strings.TrimSpace(read(path.Join(mount, group, file))), 10, 64); err == nil {
				size = min(size, limit)
			}
		}
	}
	return size
}
