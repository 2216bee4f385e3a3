/* A switch's call control on libss7. It acknowledges every request, and reports every message
 * as an event of the same name.
 *
 * Commands, refused while the link set is down:
 *   iam CIC CALLED CALLING CPC OLI CHARGE GENERIC JIP     "-" omits a field after CALLED
 *   acm|cpg|anm|sus|res|rsc|blo|ubl CIC
 *   rel CIC CAUSE
 *   grs FIRST LAST
 *   cgb|cgu FIRST LAST [1]      1 for hardware blocking
 *   forget CIC        answer queries as if the circuit had no call
 *   raw CIC HEX       any octets as an ISUP message, from its type on
 */
#pragma once

#include <stdint.h>

#include "script.h"

struct ss7;

/* With `answering`, an IAM gets ACM and ANM, after its COT if it announces a continuity check. */
void isup_attach(struct ss7 *stack, int variant, unsigned far_point_code, bool answering);
void isup_poll(void);
bool isup_command(const struct command *command);

/* Puts the octets of a `raw` command in place of their stand-in. Returns the unit's new length. */
int isup_substitute(uint8_t *unit, int length);
