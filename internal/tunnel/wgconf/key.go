package wgconf

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"regexp"
)

// RandomKey returns a new preshared key.
func RandomKey() (k Key) {
	_, _ = rand.Read(k[:]) // It never fails.
	return k
}

// NewPrivateKey clamps the key as wg genkey does (RFC 7748, section 5).
func NewPrivateKey() Key {
	k := RandomKey()
	k[0] &= 0xf8
	k[31] = k[31]&0x7f | 0x40
	return k
}

func (k Key) base64() string { return base64.StdEncoding.EncodeToString(k[:]) }

// Public returns the public key of a private key.
func (k Key) Public() Key {
	private, err := ecdh.X25519().NewPrivateKey(k[:])
	if err != nil {
		panic(err) // X25519 takes any 32 bytes (RFC 7748, section 5).
	}
	return Key(private.PublicKey().Bytes())
}

func parseKey(text string) (Key, error) {
	raw, err := base64.StdEncoding.Strict().DecodeString(withoutSpaces(text))
	if err != nil || len(raw) != len(Key{}) {
		return Key{}, errors.New("is not a key: give all 44 characters of its base64, with the final = and no quotes")
	}
	return Key(raw), nil
}

// keyText finds a key in base64, with or without its padding.
var keyText = regexp.MustCompile(`(^|[^A-Za-z0-9+/])[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]($|[^A-Za-z0-9+/])`)
