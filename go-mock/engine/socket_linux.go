package engine

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// A quietSocket reads and writes without telling the scheduler, which is safe because the socket
// never blocks. An ordinary system call in an idle process wakes the runtime's monitor thread,
// and when replies come one by one, that costs more than the calls do.
type quietSocket struct {
	net.Conn
	raw syscall.RawConn
}

func quiet(socket net.Conn) net.Conn {
	raw, err := socket.(syscall.Conn).SyscallConn()
	if err != nil {
		return socket
	}
	return &quietSocket{socket, raw}
}

func (s *quietSocket) Read(buffer []byte) (int, error) {
	n, err := transfer(s.raw.Read, syscall.SYS_READ, "read", buffer)
	if n == 0 && err == nil && len(buffer) > 0 {
		return 0, io.EOF
	}
	return n, err
}

func (s *quietSocket) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		n, err = transfer(s.raw.Write, syscall.SYS_WRITE, "write", data[written:])
		written += n
	}
	return written, err
}

func transfer(whenReady func(func(uintptr) bool) error, trap uintptr, name string, data []byte) (int, error) {
	var n uintptr
	var errno syscall.Errno
	err := whenReady(func(fd uintptr) bool {
		for errno = syscall.EINTR; errno == syscall.EINTR; {
			n, _, errno = syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)))
		}
		return errno != syscall.EAGAIN
	})
	if err != nil {
		return 0, err
	}
	if errno != 0 {
		return 0, os.NewSyscallError(name, errno)
	}
	return int(n), nil
}
