package adopt

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/toolchain/imports"
)

// alwaysCopied has what nearly every user of netstack imports, so that a module can get the fork before it has code.
var alwaysCopied = []string{libraryModule + "/stack", gvisorModule + "/pkg/tcpip/adapters/gonet", gvisorModule + "/pkg/tcpip/link/channel"}

// gvisorPackages returns the directories of gVisor that the module, its workspace
// and the library need, on any platform and with any build tags.
func (m module) gvisorPackages(ctx context.Context, p plan) ([]string, error) {
	members := []module{m}
	if m.work != nil {
		members = append(members, m.work.others...)
	}
	dirs, roots := maps.Clone(p.dirs), slices.Clone(alwaysCopied)
	for _, member := range members {
		path := member.own.Module.Mod.Path
		own, err := imports.OfModule(path, member.dir)
		if err != nil {
			return nil, err
		}
		dirs[path], roots = member.dir, append(roots, own...)
		for _, tool := range member.own.Tool {
			roots = append(roots, tool.Path)
		}
	}
	users, err := m.gvisorUsers(ctx, p.cached)
	if err != nil {
		return nil, err
	}
	graph := imports.Graph{Dir: func(path string) (dir string, err error) {
		if dirs[path] == "" && users[path] {
			dirs[path], err = m.sourceOf(ctx, p.cached, path)
		}
		return dirs[path], err
	}}
	return graph.Within(gvisorModule, roots)
}

// gvisorUsers returns the modules whose packages may lead to gVisor, so that no other need be downloaded.
func (m module) gvisorUsers(ctx context.Context, draft modFile) (map[string]bool, error) {
	graph, err := m.goCommand(ctx, draft, "mod", "graph")
	if err != nil {
		return nil, err
	}
	requiredBy := map[string][]string{}
	for line := range strings.Lines(graph) {
		from, to, _ := strings.Cut(strings.TrimSpace(line), " ")
		from, _, _ = strings.Cut(from, "@")
		to, _, _ = strings.Cut(to, "@")
		requiredBy[to] = append(requiredBy[to], from)
	}
	queue := slices.Clone(ourModules)
	// The go.mod of a local directory is often incomplete.
	for _, f := range append(m.work.files(), m.own) {
		for _, r := range f.Replace {
			if r.New.Version == "" && requiredBy[r.Old.Path] != nil {
				queue = append(queue, r.Old.Path)
			}
		}
	}
	users := map[string]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		if !users[queue[0]] {
			users[queue[0]] = true
			queue = append(queue, requiredBy[queue[0]]...)
		}
	}
	return users, nil
}

// sourceOf returns the directory of a module that is required, and downloads it if need be.
func (m module) sourceOf(ctx context.Context, draft modFile, path string) (string, error) {
	out, err := m.goCommand(ctx, draft, "list", "-m", "-json", path)
	if err != nil {
		return "", err
	}
	type listed struct {
		Path, Version, Dir string
		Replace            *listed
	}
	found := &listed{}
	if err := json.Unmarshal([]byte(out), found); err != nil {
		return "", fmt.Errorf("go list -m %s: %w", path, err)
	}
	if found.Replace != nil {
		found = found.Replace
	}
	if found.Dir != "" {
		return found.Dir, nil
	}
	name := found.Path + "@" + found.Version
	dirs, err := m.download(ctx, name)
	return dirs[name], err
}
