//uto:when !pkg/sentry/kernel/auth:Credentials.FilesystemKUID

package gofer

import "gvisor.dev/gvisor/pkg/sentry/kernel/auth"

// accessUID is the user whose rights on files count. This gVisor has no setfsuid.
func accessUID(creds *auth.Credentials) auth.KUID { return creds.EffectiveKUID }
