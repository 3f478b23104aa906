// Package netns makes, enters and removes Linux network namespaces, and gives
// them devices whose packets the caller carries. It needs root.
package netns
