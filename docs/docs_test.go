// Package docs_test keeps the manual in step with the repository.
package docs_test

import (
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var repository = os.DirFS("..")

var (
	fencedCode  = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	inlineCode  = regexp.MustCompile("`[^`]+`")
	testName    = regexp.MustCompile(`\b(?:Test|Fuzz|Benchmark)[A-Z0-9_]\w*`)
	function    = regexp.MustCompile(`(?m)^func (\w+)\(`)
	link        = regexp.MustCompile(`(?m)\]\(([^)\s]+)|^\[[^\]^]+\]: +(\S+)|\b(?:src|href)="([^"]+)"`)
	heading     = regexp.MustCompile(`(?m)^#+ +(.*\S)`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

// read returns, by their paths, the files under root whose names end in suffix.
func read(t *testing.T, root, suffix string) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := fs.WalkDir(repository, root, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != root && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case entry.IsDir() || !strings.HasSuffix(name, suffix):
			return nil
		}
		text, err := fs.ReadFile(repository, name)
		files[name] = string(text)
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("found %d of *%s in %s: %v", len(files), suffix, root, err)
	}
	return files
}

// pages returns the manual without its blocks of code.
func pages(t *testing.T) map[string]string {
	t.Helper()
	all := read(t, "docs", ".md")
	all["README.md"] = read(t, "README.md", ".md")["README.md"]
	for name, text := range all {
		all[name] = fencedCode.ReplaceAllString(text, "")
	}
	return all
}

func TestNamedTestsExist(t *testing.T) {
	exists := map[string]bool{}
	for _, source := range read(t, ".", "_test.go") {
		for _, match := range function.FindAllStringSubmatch(source, -1) {
			exists[match[1]] = true
		}
	}
	for page, text := range pages(t) {
		for _, name := range testName.FindAllString(strings.Join(inlineCode.FindAllString(text, -1), " "), -1) {
			if !exists[name] {
				t.Errorf("%s names %s, which no test file declares", page, name)
			}
		}
	}
}

func TestRelativeLinksResolve(t *testing.T) {
	all := pages(t)
	for page, text := range all {
		for _, match := range link.FindAllStringSubmatch(inlineCode.ReplaceAllString(text, ""), -1) {
			target, err := url.Parse(strings.Join(match[1:], ""))
			if err != nil {
				t.Errorf("%s: %v", page, err)
				continue
			}
			if target.IsAbs() {
				continue
			}
			file := page
			if target.Path != "" {
				file = path.Join(path.Dir(page), target.Path)
			}
			if _, err := fs.Stat(repository, file); err != nil {
				t.Errorf("%s links to %v: %v", page, target, err)
			} else if linked, isPage := all[file]; isPage && target.Fragment != "" && !hasAnchor(linked, target.Fragment) {
				t.Errorf("%s links to %v, but %s has no such heading", page, target, file)
			}
		}
	}
}

// hasAnchor names the headings as GitHub does.
func hasAnchor(text, anchor string) bool {
	return slices.ContainsFunc(heading.FindAllStringSubmatch(text, -1), func(match []string) bool {
		return anchor == strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
	})
}
