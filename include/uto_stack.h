/*
 * Socket options of uto-stack, for programs that run in its sandbox.
 *
 * All are at level IPPROTO_TCP and hold an int. On Linux itself, and where the
 * operator has turned the extensions off, they fail with ENOPROTOOPT.
 * See docs/reference/sockets.md.
 *
 * SPDX-License-Identifier: Apache-2.0
 */
#ifndef UTO_STACK_H
#define UTO_STACK_H

/* Set and get: the seconds that the peer is asked to wait. 0 turns UTO off. */
#define TCP_UTO_ADVERTISED 54820

/* Set and get: 1 if the peer's value may be adopted, else 0. */
#define TCP_UTO_CHANGEABLE 54821

/* Get: the seconds that the peer asks for, or 0 if it has not said. */
#define TCP_UTO_REMOTE 54822

/* Get: the timeout in force, in seconds, or 0 if the retry count rules. */
#define TCP_UTO_EFFECTIVE 54823

#endif /* UTO_STACK_H */
