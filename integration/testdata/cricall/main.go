// Cricall makes one call of the Container Runtime Interface, as a kubelet would:
//
//	cricall SOCKET RuntimeService/Version '{}'
//
// The request and the answer are JSON. It has a module of its own, so that
// importers of uto-stack do not come to require gRPC.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
	cri "k8s.io/cri-api/pkg/apis/runtime/v1"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: cricall SOCKET SERVICE/METHOD REQUEST")
	}
	if err := call(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		log.Fatal(err)
	}
}

func call(socket, name, text string) error {
	api := new(cri.VersionRequest).ProtoReflect().Descriptor().ParentFile()
	service := api.Services().ByName(protoreflect.Name(path.Dir(name)))
	if service == nil {
		return fmt.Errorf("%s is of no service of CRI", name)
	}
	method := service.Methods().ByName(protoreflect.Name(path.Base(name)))
	if method == nil {
		return fmt.Errorf("%s is no method of CRI", name)
	}
	request, answer := dynamicpb.NewMessage(method.Input()), dynamicpb.NewMessage(method.Output())
	if err := protojson.Unmarshal([]byte(text), request); err != nil {
		return err
	}
	conn, err := grpc.NewClient("unix://"+socket, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.Invoke(context.Background(), fmt.Sprintf("/%s.%s", api.Package(), name), request, answer); err != nil {
		return err
	}
	_, err = fmt.Println(protojson.Format(answer))
	return err
}
