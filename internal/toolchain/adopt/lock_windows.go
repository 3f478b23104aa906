package adopt

import "os"

// lockIfPossible does nothing, as Windows cannot lock a directory.
func lockIfPossible(*os.File) {}
