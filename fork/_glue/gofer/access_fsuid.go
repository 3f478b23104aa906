//uto:when pkg/sentry/kernel/auth:Credentials.FilesystemKUID

package gofer

import "gvisor.dev/gvisor/pkg/sentry/kernel/auth"

// accessUID is the user whose rights on files count. setfsuid can set it apart from the effective one.
func accessUID(creds *auth.Credentials) auth.KUID { return creds.FilesystemKUID }
