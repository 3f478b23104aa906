package serve

import (
	"fmt"
	"io/fs"
	"path"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/serve/relay"
)

const (
	// heapCheckInterval spares each write a look at the heap.
	heapCheckInterval = 10 * time.Millisecond
	// collectInterval is the least time between two forced garbage collections.
	collectInterval = time.Second
	// assumedMemory is the size of a machine that does not tell its own.
	assumedMemory = 2 << 30
)

// memory shares out --max-memory. It measures the heap, since a relay's buffers
// may hold many megabytes and most hold nothing. Buffers stop growing at a half,
// garbage is collected by three quarters, and the reserves have the last quarter.
type memory struct {
	size          int64
	reserves      *relay.Limit
	formerGoLimit int64

	mu                 sync.Mutex
	checked, collected time.Time
	wasScarce          bool
}

func newMemory(size int64) *memory {
	m := &memory{size: size, reserves: relay.NewLimit(size / 4), formerGoLimit: debug.SetMemoryLimit(-1)}
	debug.SetMemoryLimit(min(m.formerGoLimit, size/4*3))
	return m
}

func (m *memory) close() { debug.SetMemoryLimit(m.formerGoLimit) }

// buffers is the size at which buffers stop growing.
func (m *memory) buffers() int64 { return m.size / 2 }

// scarce reports whether buffers must stop growing.
func (m *memory) scarce() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.checked) < heapCheckInterval {
		return m.wasScarce
	}
	// Only a collection shows that memory has become free, and an idle process
	// starts none.
	if m.wasScarce && time.Since(m.collected) >= collectInterval {
		runtime.GC()
		m.collected = time.Now()
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	m.checked, m.wasScarce = time.Now(), int64(live[0].Value.Uint64()) >= m.buffers()
	return m.wasScarce
}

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
