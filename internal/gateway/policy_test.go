package gateway

import (
	"net/netip"
	"strings"
	"testing"
)

func TestPolicy(t *testing.T) {
	const all = "0.0.0.0/0 ::/0"
	for _, c := range []struct{ egress, destinations, refusal string }{
		{all, "192.0.2.1 10.0.0.1 192.168.1.1 100.100.100.201 2001:db8::1 fd00::1 64:ff9b::192.0.2.1 2002:c000:201::1", ""},
		{"192.0.2.77/24", "192.0.2.0 192.0.2.255", ""},
		{"192.0.2.0/24", "192.0.3.0 ::ffff:192.0.2.1 64:ff9b::192.0.2.1", "no --egress"},
		{"192.0.2.7 2001:db8::7", "192.0.2.7 2001:db8::7", ""},
		{"192.0.2.7 2001:db8::7", "192.0.2.6 2001:db8::6", "no --egress"},
		{"0.0.0.0/0", "2001:db8::1 ::ffff:192.0.2.1", "no --egress"},
		{"::/0", "192.0.2.1", "no --egress"},

		{all, "127.0.0.1 127.255.255.254 ::1 64:ff9b::127.0.0.1 2002:7f00:1::1", "loopback"},
		{"127.0.0.0/8 127.0.0.0/31 ::/127", "127.0.0.1 ::1", "loopback"},
		{all + " 127.0.0.1", "127.0.0.2 ::1 64:ff9b::127.0.0.1", "loopback"},
		{all, "0.0.0.0 0.1.2.3 ::", "unspecified"},
		{all + " 169.254.0.0/16 fe80::/64", "169.254.169.254 169.254.0.1 fe80::1 febf::1 64:ff9b::169.254.169.254", "link-local"},
		{all, "224.0.0.251 239.255.255.250 ff02::1 ff0e::1", "multicast"},
		{all, "255.255.255.255 240.0.0.1", "broadcast"},
		{all + " 127.0.0.1", "::ffff:127.0.0.1 ::ffff:192.0.2.1 ::ffff:10.77.0.2 ::127.0.0.1 ::ffff:0:127.0.0.1", "IPv4-in-IPv6"},
		{all, "100.100.100.200 168.63.129.16 192.0.0.192 fd00:ec2::254 fd20:ce::254", "metadata"},
		{"127.0.0.1/32 ::1/128 169.254.169.254 fd00:ec2::254", "127.0.0.1 ::1 169.254.169.254 fd00:ec2::254", ""},

		{all + " 10.77.0.2 fd77::2", "10.77.0.1 10.77.0.2 10.77.0.255 fd77::2 64:ff9b::10.77.0.2", "own subnet"},
	} {
		policy := Policy{Own: prefixes("10.77.0.1/24", "fd77::1/64")}
		for text := range strings.FieldsSeq(c.egress) {
			prefix, err := ParsePrefix(text)
			if err != nil {
				t.Fatalf("%s: %v", text, err)
			}
			policy.Allowed = append(policy.Allowed, prefix)
		}
		for to := range strings.FieldsSeq(c.destinations) {
			err := policy.Check(netip.MustParseAddr(to))
			if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
				t.Errorf("under %q, %s gives %v, want %q", c.egress, to, err, c.refusal)
			}
		}
	}
}

func TestBadPrefixesAreRefused(t *testing.T) {
	for _, text := range []string{"", "all", "example.com", "192.0.2.0/33", "192.0.2.1:80", "fe80::1%eth0", "::ffff:192.0.2.1", "::ffff:0:0/96"} {
		if prefix, err := ParsePrefix(text); err == nil {
			t.Errorf("%q was read as %v", text, prefix)
		}
	}
}
