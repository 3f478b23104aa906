package wgconf

import (
	"crypto/ecdh"
	"encoding/base64"
	"errors"
	"regexp"
)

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
