//uto:when Binary

package gvisorbinaries

// builtIn reports whether uto-runsc itself serves as this sidecar: see the glue of
// package maincli. These are the ones without which no sandbox starts.
func (b *Binary) builtIn() bool {
	return b == &GvisorSentry || b == &GvisorSentryPrewarmer || b == &ProcUmounter
}
