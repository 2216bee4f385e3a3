/* A signalling link: libss7's signal units in spandsp's HDLC, in one timeslot. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MAX_UNIT = 300 };

struct link;
struct ss7;

/* Adds a link to the stack. `bits` of each octet carry it: 8 at 64 kb/s, 7 at 56 kb/s. */
struct link *link_new(struct ss7 *stack, int code, unsigned adjacent, int bits);
void link_receive(struct link *link, const uint8_t *octets, int count);
void link_transmit(struct link *link, uint8_t *octets, int count);
void link_alarm(struct link *link, bool red);

/* Spoils the check sequence of the next `units` signal units. */
void link_corrupt(struct link *link, int units);

/* Sends any message, in hexadecimal from its service information octet on, in place of the link's
 * next ISUP message. libss7 numbers it and repeats it as its own. False if there is no room. */
bool link_replace(struct link *link, const char *hex);

/* Writes the signal units of every link, without repeats, to PREFIX-received.pcap and
 * PREFIX-sent.pcap. They are apart so that a judge can look at the gateway's alone. */
void link_capture(const char *prefix);
