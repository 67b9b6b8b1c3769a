//go:build !linux

package engine

import "net"

func quiet(socket net.Conn) net.Conn { return socket }
