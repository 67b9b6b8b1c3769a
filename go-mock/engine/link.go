package engine

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

// A link is the one gRPC connection. Its windows, buffers and size limits are grpc-go's defaults,
// because the engine's are.
type link struct {
	*grpc.ClientConn
	socket atomic.Pointer[net.Conn]
}

func dial(target string, tlsConfig *tls.Config) (*link, error) {
	network, address, authority := "tcp", target, target
	if path, isUnix := strings.CutPrefix(target, "unix:"); isUnix || strings.Contains(target, "/") {
		network, address, authority = "unix", strings.TrimPrefix(path, "//"), "localhost"
	} else if _, _, err := net.SplitHostPort(target); err != nil {
		return nil, fmt.Errorf("target %q is neither unix:///path nor host:port", target)
	}
	security := insecure.NewCredentials()
	if tlsConfig != nil {
		security = credentials.NewTLS(tlsConfig)
	}
	l := &link{}
	var err error
	l.ClientConn, err = grpc.NewClient("passthrough:///"+authority,
		grpc.WithTransportCredentials(security),
		grpc.WithDefaultCallOptions(grpc.WaitForReady(true)),
		// The default backoff would leave a restarted server idle for seconds.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1.5, MaxDelay: 200 * time.Millisecond},
			MinConnectTimeout: 20 * time.Second,
		}),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			socket, err := new(net.Dialer).DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			l.socket.Store(&socket)
			return quiet(socket), nil
		}),
	)
	return l, err
}

func (l *link) drop() {
	if socket := l.socket.Swap(nil); socket != nil {
		(*socket).Close()
	}
}
