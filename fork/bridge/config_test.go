package bridge

import (
	"strings"
	"testing"
)

func parse(t *testing.T, text string) Config {
	t.Helper()
	c, err := ParseConfig(text)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func checkOneLine(t *testing.T, text string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Errorf("%q fails with %v, want one line with %q", text, err, want)
	}
}

func TestEverySettingSurvivesTheTextForm(t *testing.T) {
	texts := []string{
		"", "plain", "uto=dont-care,uto-draft03",
		"uto=1h0m0s,uto-min=1.5s,uto-max=72h0m0s,uto-fixed,uto-strict-keepalive,uto-max-long=9,uto-max-long-per-peer=2," +
			"uto-peer-max=10.0.0.0/8=2h0m0s,uto-peer-max=::/0=5s,uto-interface-max=a=b=1s,uto-trust=fd77::/64,uto-trust=10.0.0.0/8," +
			"user-timeout=30s,eifel=safe,lmdr,lmdr-kind=253,lmdr-experiment=7,ecn,cc=reno",
	}
	for _, text := range texts {
		if got := parse(t, text).String(); got != text {
			t.Errorf("%q comes back as %q", text, got)
		}
	}
	for _, key := range new(Config).Keys() {
		if key.Name != "stock" && !strings.Contains(strings.Join(texts, ","), key.Name) {
			t.Errorf("%s is untested", key.Name)
		}
	}
	if got := parse(t, "\ufeffuto=1d, lmdr,plain=false,\r\n").String(); got != "uto=24h0m0s,lmdr" {
		t.Errorf("untidy text reads as %q", got)
	}
}

// The uto-runsc of the first release reads what String writes, and knows only "plain".
func TestStockIsReadByEitherNameAndWrittenByTheOld(t *testing.T) {
	for text, want := range map[string]string{"stock": "plain", "plain": "plain", "stock,plain": "plain", "plain,stock=false": ""} {
		if got := parse(t, text).String(); got != want {
			t.Errorf("%q is written as %q, want %q", text, got, want)
		}
	}
	if _, err := ParseConfig("stok"); err == nil || !strings.HasSuffix(err.Error(), "cc, stock") {
		t.Errorf("got %v, want a list that has stock and not its old name", err)
	}
}

func TestBadTextNamesTheFix(t *testing.T) {
	for text, want := range map[string]string{
		"--uto=1h":                         "choose from uto, uto-min",
		"a\nb":                             "no setting",
		"uto":                              "write uto=DURATION",
		"uto=5":                            "with a unit",
		"lmdr=maybe":                       "true, false or no value",
		"plain,lmdr":                       "do not ask for stock",
		"uto-min=2h,uto-max=1h":            "lower the one",
		"uto=dont-care,lmdr,lmdr-kind=253": "draft -03",
	} {
		_, err := ParseConfig(text)
		checkOneLine(t, text, err, want)
	}
}

func TestTenantRefinesTheSettings(t *testing.T) {
	const runtime = "uto=10s,uto-max=50s,uto-peer-max=10.0.0.0/8=30s,uto-trust=10.0.0.0/8,lmdr"
	base := parse(t, runtime)
	for text, want := range map[string]string{
		"":                            runtime,
		"uto-trust=10.1.0.0/16":       runtime,
		"uto=20s,uto-max=40s,lmdr=0":  "uto=20s,uto-max=40s,uto-peer-max=10.0.0.0/8=30s,uto-trust=10.0.0.0/8",
		"plain":                       "uto-max=50s,uto-peer-max=10.0.0.0/8=30s,uto-trust=10.0.0.0/8,plain",
		"uto-peer-max=10.0.0.0/8=20s": strings.Replace(runtime, "30s", "20s", 1),
		"uto-peer-max=0.0.0.0/0=40s":  strings.Replace(runtime, "50s", "50s,uto-peer-max=0.0.0.0/0=40s", 1),
	} {
		if got, err := base.Refine(text); err != nil || got.String() != want {
			t.Errorf("%q gives %q, %v; want %q", text, got, err, want)
		}
	}
	if base.String() != runtime {
		t.Errorf("the runtime's settings became %q", base)
	}
}

func TestTenantCannotLiftALimit(t *testing.T) {
	for _, tc := range []struct{ runtime, tenant, want string }{
		{"", "uto-max=25h", "uto-max is above the runtime's limit of 24h"},
		{"", "uto-min=25h", "uto-min is above"},
		{"uto-max=1h", "uto-max=2h", "uto-max is above"},
		{"", "uto-max-long=10001", "uto-max-long is above"},
		{"uto-max-long-per-peer=2", "uto-max-long-per-peer=3", "uto-max-long-per-peer is above"},
		{"uto-peer-max=10.0.0.0/8=1h", "uto-peer-max=10.1.0.0/16=2h", "uto-peer-max of 10.1.0.0/16 is above"},
		{"uto-interface-max=eth0=1h", "uto-interface-max=eth0=2h", `"eth0" is above`},
		{"uto-trust=10.1.0.0/16", "uto-trust=10.0.0.0/8", "does not trust"},
		{"plain", "stock=false", "the runtime is set to stock"},
		{"stock", "plain=false", "the runtime is set to stock"},
		{"stock", "uto=1h", "the runtime is set to stock"},
	} {
		_, err := parse(t, tc.runtime).Refine(tc.tenant)
		checkOneLine(t, tc.tenant, err, tc.want)
	}
}
