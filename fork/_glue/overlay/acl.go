package overlay

import (
	"gvisor.dev/gvisor/pkg/sentry/kernel/auth"
	"gvisor.dev/gvisor/pkg/sentry/vfs"
)

// aclChecker is a file of the host: see the glue of package gofer.
type aclChecker interface {
	CheckACL(creds *auth.Credentials, access vfs.AccessTypes) (judged bool, err error)
}

// checkLowerACL lets the ACL of a host's file hold for its copy in memory too.
func (d *dentry) checkLowerACL(creds *auth.Credentials, access vfs.AccessTypes) (judged bool, err error) {
	if len(d.lowerVDs) > 0 {
		if lower, ok := d.lowerVDs[0].Dentry().Impl().(aclChecker); ok {
			return lower.CheckACL(creds, access)
		}
	}
	return false, nil
}
