package cache

import "testing"

func TestOwnGroupHasNoOtherMember(t *testing.T) {
	const ann = "ann:x:1000:1000::/home/ann:/bin/sh\n"
	for _, c := range []struct {
		users, groups string
		want          bool
	}{
		{ann, "ann:x:1000:\n", true},
		{ann, "ann:x:1000:ann\n", true},
		{ann, "ann:x:1000:ann,bob\n", false},
		{ann, "ann:x:1000:\nalias:x:1000:bob\n", false},
		{ann, "users:x:1000:\n", false},
		{ann, "", false},
		{"", "ann:x:1000:\n", false},
		{ann + "bob:x:1001:1000::/home/bob:/bin/sh\n", "ann:x:1000:\n", false},
	} {
		if got := isOwnGroup(c.users, c.groups, "1000", "1000"); got != c.want {
			t.Errorf("users %q and groups %q: got %t, want %t", c.users, c.groups, got, c.want)
		}
	}
}
