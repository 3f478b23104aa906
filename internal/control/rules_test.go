package control

import "testing"

func TestASandboxSaysThatItHasNoRelays(t *testing.T) {
	t.Chdir(t.TempDir())
	server, err := ListenFor("ctl", local{new(fakeStack)})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	client := Client{Path: "ctl"}
	_, list := client.Rules(t.Context(), Forward)
	_, add := client.Add(t.Context(), Expose, "80=8080")
	for _, err := range []error{list, add, client.Remove(t.Context(), Forward, "80")} {
		if err == nil || err.Error() != ErrNoRelays.Error() {
			t.Errorf("got %v", err)
		}
	}
}
