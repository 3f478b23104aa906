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

// Metrics returns the stack's counters in Prometheus's text format.
func (c Client) Metrics(ctx context.Context) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	body, err := c.open(ctx, http.MethodGet, routeMetrics)
	if err != nil {
		return nil, err
	}
	defer func() { _ = body.Close() }()
	text, err := io.ReadAll(body)
	if err != nil {
		return nil, c.badAnswer(routeMetrics, err)
	}
	return text, nil
}

func (c Client) call(ctx context.Context, method, route string, reply any) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	body, err := c.open(ctx, method, route)
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	if reply == nil {
		return nil
	}
	if err := json.NewDecoder(body).Decode(reply); err != nil {
		return c.badAnswer(route, err)
	}
	return nil
}

// open returns the body of a good answer, which may go on for as long as ctx.
func (c Client) open(ctx context.Context, method, route string) (io.ReadCloser, error) {
	address, err := socketAddress(c.Path)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost"+route, nil)
	if err != nil {
		return nil, err
	}
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives:     true,
		ResponseHeaderTimeout: requestTimeout,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", address)
		},
	}}
	response, err := client.Do(request)
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("no permission for control socket %q: run this as the user who started the stack", c.Path)
	}
	if err != nil {
		return nil, fmt.Errorf("no answer on control socket %q (%w): check that the stack runs as this user, with that path in --control or control=", c.Path, cause(err))
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response.Body, nil
	}
	defer func() { _ = response.Body.Close() }()

	reason, _ := io.ReadAll(io.LimitReader(response.Body, 1<<10))
	reason = bytes.TrimSpace(reason)
	switch response.StatusCode {
	case http.StatusBadGateway:
		return nil, fmt.Errorf("the sandbox behind control socket %q is starting or has ended: %s", c.Path, reason)
	case statusRefused:
		return nil, errors.New(string(reason))
	}
	return nil, c.badAnswer(route, fmt.Errorf("status %d", response.StatusCode))
}

func (c Client) badAnswer(route string, err error) error {
	return fmt.Errorf("bad answer to %s on control socket %q (%w): use the same uto-stack for serve and ctl", route, c.Path, err)
}
