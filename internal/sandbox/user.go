package sandbox

import (
	"errors"
	"fmt"
	"math"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"
)

// account is the user that the program runs as.
type account struct {
	uid, gid uint32
	groups   []uint32
	// name is empty for a number that the host does not know.
	name, home string
}

// findAccount reads USER[:GROUP]. As for chown, a name comes before a number.
func findAccount(text string) (*account, error) {
	name, group, hasGroup := strings.Cut(text, ":")
	if name == "" || hasGroup && group == "" {
		return nil, fmt.Errorf("--user %q lacks a name: write USER or USER:GROUP", text)
	}
	a, err := findUser(name)
	switch {
	case err != nil:
		return nil, err
	case hasGroup:
		a.gid, err = findGroup(group)
	case a.name == "":
		if taken, err := user.LookupGroupId(fmt.Sprint(a.gid)); err == nil {
			return nil, fmt.Errorf("user %s is not in /etc/passwd, and the group of that number is %s: write --user %[1]s:GROUP", name, taken.Name)
		}
	}
	return a, err
}

// ownAccount is the launcher's, as far as the spec needs it.
func ownAccount() (*account, error) {
	a := &account{uid: uint32(os.Geteuid()), gid: uint32(os.Getegid())}
	groups, err := os.Getgroups()
	for _, group := range groups {
		a.groups = append(a.groups, uint32(group))
	}
	return a, err
}

func findUser(name string) (*account, error) {
	entry, err := user.Lookup(name)
	if err != nil {
		uid, ok := parseID(name)
		if !ok {
			return nil, fmt.Errorf("--user: there is no user %q in /etc/passwd: check the name, or give numbers as UID:GID", name)
		}
		entry, err = user.LookupId(fmt.Sprint(uid))
		if errors.As(err, new(user.UnknownUserIdError)) {
			return &account{uid: uid, gid: uid, home: "/"}, nil
		} else if err != nil {
			return nil, fmt.Errorf("cannot look up user %s: %w", name, err)
		}
	}
	groups, err := entry.GroupIds()
	if err != nil {
		return nil, fmt.Errorf("cannot list the groups of user %s: %w", name, err)
	}
	var ids []uint32
	for _, text := range append([]string{entry.Uid, entry.Gid}, groups...) {
		id, ok := parseID(text)
		if !ok {
			return nil, fmt.Errorf("user %s has the ID %q: correct it in /etc/passwd or /etc/group", name, text)
		}
		ids = append(ids, id)
	}
	return &account{uid: ids[0], gid: ids[1], groups: ids[2:], name: entry.Username, home: entry.HomeDir}, nil
}

func findGroup(name string) (uint32, error) {
	number := name
	if entry, err := user.LookupGroup(name); err == nil {
		number = entry.Gid
	}
	gid, ok := parseID(number)
	if !ok {
		return 0, fmt.Errorf("--user: there is no group %q in /etc/group: check the name, or give its number", name)
	}
	return gid, nil
}

// parseID refuses the highest number, which to the kernel means "no change".
func parseID(text string) (id uint32, ok bool) {
	n, err := strconv.ParseUint(text, 10, 32)
	return uint32(n), err == nil && n != math.MaxUint32
}

// environment returns env with this user in place of the launcher's.
func (a *account) environment(env []string) []string {
	env = slices.DeleteFunc(slices.Clone(env), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return name == "HOME" || name == "USER" || name == "LOGNAME"
	})
	if a.name != "" {
		env = append(env, "USER="+a.name, "LOGNAME="+a.name)
	}
	return append(env, "HOME="+a.home)
}
