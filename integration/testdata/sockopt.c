/* Prints each option of the header after setting those that can be set. */
#include <netinet/in.h>
#include <stdio.h>
#include <sys/socket.h>

#include "uto_stack.h"

int main(void) {
	const int names[] = {TCP_UTO_ADVERTISED, TCP_UTO_CHANGEABLE, TCP_UTO_REMOTE, TCP_UTO_EFFECTIVE};
	const int brief = 30, yes = 1;
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	if (setsockopt(fd, IPPROTO_TCP, TCP_UTO_ADVERTISED, &brief, sizeof brief) ||
	    setsockopt(fd, IPPROTO_TCP, TCP_UTO_CHANGEABLE, &yes, sizeof yes)) {
		perror("setsockopt");
		return 1;
	}
	for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
		int value = -1;
		socklen_t size = sizeof value;
		getsockopt(fd, IPPROTO_TCP, names[i], &value, &size);
		printf("%d\n", value);
	}
	return 0;
}
