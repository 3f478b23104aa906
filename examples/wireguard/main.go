// Wireguard downloads a file through wireguard-go's userspace network stack.
// It knows nothing of uto-stack, and gains from it all the same: see README.md.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"os"
	"time"
)

// The addresses inside the tunnel, which stay the same when the client roams.
var (
	serverAddr = netip.MustParseAddr("10.9.0.1")
	clientAddr = netip.MustParseAddr("10.9.0.2")
)

func main() {
	log.SetFlags(0)
	var (
		keyFile = flag.String("key", "", "`FILE` with this end's private key, from wg genkey")
		peerKey = flag.String("peer", "", "the other end's public `KEY`, from wg pubkey")
		file    = flag.String("serve", "", "be the server, and offer `FILE`")
		port    = flag.Uint("port", 51820, "the server's UDP `PORT`")
		server  = flag.String("fetch", "", "be the client, and copy the file of the server at `IP` to standard output")
	)
	flag.Parse()
	if *keyFile == "" || *peerKey == "" || (*file == "") == (*server == "") || flag.NArg() > 0 {
		log.Print("give -key, -peer, and one of -serve and -fetch")
		flag.Usage()
		os.Exit(2)
	}
	keys, err := readKeys(*keyFile, *peerKey)
	switch {
	case err != nil:
	case *file != "":
		err = serve(keys, *port, *file)
	default:
		err = fetch(keys, net.JoinHostPort(*server, fmt.Sprint(*port)))
	}
	if err != nil {
		log.Fatal(err)
	}
}

func serve(keys keys, port uint, file string) error {
	if _, err := os.Stat(file); err != nil {
		return err
	}
	tunnel, err := openTunnel(serverAddr, fmt.Sprintf(
		"private_key=%x\nlisten_port=%d\npublic_key=%x\nallowed_ip=%v/32\n", keys.private, port, keys.peer, clientAddr))
	if err != nil {
		return err
	}
	listener, err := tunnel.ListenTCPAddrPort(netip.AddrPortFrom(serverAddr, 80))
	if err != nil {
		return err
	}
	log.Printf("serving %s", file)
	server := http.Server{
		Handler:           http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, file) }),
		ReadHeaderTimeout: time.Minute,
	}
	return server.Serve(listener)
}

func fetch(keys keys, endpoint string) error {
	// The server learns the client's new address from its next packet. Stock
	// TCP sends none while it waits for data, so a keep-alive has to.
	tunnel, err := openTunnel(clientAddr, fmt.Sprintf(
		"private_key=%x\npublic_key=%x\nallowed_ip=%v/32\nendpoint=%s\npersistent_keepalive_interval=1\n",
		keys.private, keys.peer, serverAddr, endpoint))
	if err != nil {
		return err
	}
	began := time.Now()
	client := http.Client{Transport: &http.Transport{DialContext: tunnel.DialContext}}
	response, err := client.Get("http://" + serverAddr.String())
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return errors.New("the server says " + response.Status)
	}
	size, err := io.Copy(os.Stdout, response.Body)
	log.Printf("fetched %d bytes in %.1f s", size, time.Since(began).Seconds())
	return err
}
