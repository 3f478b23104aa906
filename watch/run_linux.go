package watch

import "context"

func run(ctx context.Context, report func(Event)) error {
	host, err := openKernel()
	if err != nil {
		return err
	}
	defer host.close()
	defer context.AfterFunc(ctx, host.close)()
	return follow(host, report)
}
