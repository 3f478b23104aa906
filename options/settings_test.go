package options

import (
	"testing"
	"time"
)

func TestSettingsAreValidated(t *testing.T) {
	for settings, usable := range map[interface{ Validate() error }]bool{
		UTO{Advertise: -1}: false, UTO{Min: -1}: false, UTO{Max: -1}: false,
		UTO{Advertise: MaxUTO}: true, UTO{Advertise: MaxUTO + 1}: false,
		UTO{Min: time.Hour}: true, UTO{Min: 2, Max: 2}: true, UTO{Min: 2, Max: 1}: false,
		LMDR{Kind: 25}: true, LMDR{Kind: 26}: false,
	} {
		if err := settings.Validate(); (err == nil) != usable {
			t.Errorf("%+v gives the error %v", settings, err)
		}
	}
}
