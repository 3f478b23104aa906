// Record prints, as JSON, the traces of whichever gVisor it is linked with.
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/uto-stack/uto-stack/internal/checks/stocktrace"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild/patched"
)

func main() {
	traces, err := stocktrace.Traces(sim.HostConfig{Stock: true})
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(stocktrace.Recording{Patched: patched.Patched(), Traces: traces})
	}
	if err != nil {
		log.Fatal(err)
	}
}
