package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
)

// Client talks to the control socket at Path.
type Client struct{ Path string }

// Conns lists the stack's connections.
func (c Client) Conns(ctx context.Context) ([]Conn, error) {
	var conns []Conn
	err := c.call(ctx, http.MethodGet, routeConns, &conns)
	return conns, err
}

// Moved reports a move, and returns once the stack has applied it.
func (c Client) Moved(ctx context.Context) error {
	return c.call(ctx, http.MethodPost, routeMoved, nil)
}

// LinkUp reports that the same path works again.
func (c Client) LinkUp(ctx context.Context) error {
	return c.call(ctx, http.MethodPost, routeLinkUp, nil)
}

func (c Client) call(ctx context.Context, method, route string, reply any) error {
	address, err := socketAddress(c.Path)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost"+route, nil)
	if err != nil {
		return err
	}
	client := http.Client{Timeout: requestTimeout, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", address)
		},
	}}
	response, err := client.Do(request)
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("no permission for control socket %q: run this as the user who started serve or run", c.Path)
	}
	if err != nil {
		return fmt.Errorf("no answer on control socket %q (%w): check that serve runs as this user, with the same --control", c.Path, cause(err))
	}
	defer func() { _ = response.Body.Close() }()

	reason := func() []byte {
		text, _ := io.ReadAll(io.LimitReader(response.Body, 1<<10))
		return bytes.TrimSpace(text)
	}
	switch response.StatusCode {
	case http.StatusBadGateway:
		return fmt.Errorf("the sandbox behind control socket %q is starting or has ended: %s", c.Path, reason())
	case statusRefused:
		return errors.New(string(reason()))
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		err = fmt.Errorf("status %d", response.StatusCode)
	} else if reply != nil {
		err = json.NewDecoder(response.Body).Decode(reply)
	}
	if err != nil {
		return fmt.Errorf("bad answer to %s on control socket %q (%w): use the same uto-stack for serve and ctl", route, c.Path, err)
	}
	return nil
}
