#include "link.h"

#include <err.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>

#include <libss7.h>
#include <spandsp.h>

#include "isup.h"
#include "script.h"

/* libss7 expects a card's driver to leave room for the check sequence after each unit. */
enum { FCS = 2, LINKTYPE_MTP2 = 140, HEADER = 3, SERVICE_ISUP = 5, REPLACEMENTS = 16 };
enum direction { RECEIVED, SENT };

struct link {
    struct ss7 *stack;
    int code, bits, units_to_corrupt;
    /* libss7 reads and writes a descriptor, so it gets one end of a socket pair. */
    int stack_end, wire_end;
    hdlc_rx_state_t *receiver;
    hdlc_tx_state_t *sender;
    struct {
        int length;
        uint8_t octets[MAX_UNIT];
    } last[2];
    struct replacement {
        int fsn, length;
        uint8_t octets[62];
    } replacements[REPLACEMENTS];
    int replacements_given, replacements_used;
};

static FILE *captures[2];

static FILE *open_capture(const char *prefix, const char *name)
{
    const uint32_t header[] = { 0xa1b2c3d4, 0x00040002, 0, 0, MAX_UNIT, LINKTYPE_MTP2 };
    char path[4096];

    snprintf(path, sizeof path, "%s-%s.pcap", prefix, name);
    FILE *file = fopen(path, "wb");
    if (!file || fwrite(header, sizeof header, 1, file) != 1 || fflush(file))
        err(1, "%s", path);
    return file;
}

void link_capture(const char *prefix)
{
    captures[RECEIVED] = open_capture(prefix, "received");
    captures[SENT] = open_capture(prefix, "sent");
}

static void capture(struct link *link, enum direction way, const uint8_t *unit, int length)
{
    FILE *file = captures[way];
    struct timeval now;

    if (!file || (length == link->last[way].length && !memcmp(unit, link->last[way].octets, length)))
        return;
    link->last[way].length = length;
    memcpy(link->last[way].octets, unit, length);
    gettimeofday(&now, NULL);
    const uint32_t header[] = { now.tv_sec, now.tv_usec, length, length };
    if (fwrite(header, sizeof header, 1, file) != 1 || fwrite(unit, length, 1, file) != 1 || fflush(file))
        err(1, "capture");
}

static void on_frame(void *context, const uint8_t *frame, int length, int intact)
{
    struct link *link = context;
    uint8_t unit[MAX_UNIT + FCS] = { 0 };

    /* A negative length is a change of framing state, not a frame. */
    if (length < 0)
        return;
    if (!intact || length < 3 || length > MAX_UNIT) {
        event("BAD_FRAME link=%d length=%d", link->code, length);
        return;
    }
    capture(link, RECEIVED, frame, length);
    memcpy(unit, frame, length);
    if (send(link->wire_end, unit, length + FCS, 0) < 0)
        err(1, "link %d", link->code);
    ss7_read(link->stack, link->stack_end);
}

/* Returns the unit's new length. */
static int replace(struct link *link, uint8_t *unit, int length)
{
    int fsn = unit[1] & 127;

    if (length <= HEADER + 2)
        return length;
    if ((unit[HEADER] & 15) == SERVICE_ISUP && link->replacements_used < link->replacements_given)
        link->replacements[link->replacements_used++].fsn = fsn;
    for (struct replacement *r = link->replacements; r < link->replacements + link->replacements_used; r++)
        if (r->fsn == fsn) {
            memcpy(unit + HEADER, r->octets, r->length);
            unit[2] = r->length;
            length = HEADER + r->length;
        } else if (r->fsn == (fsn ^ 64)) {
            /* Long acknowledged, and its number will come round again. */
            r->fsn = -1;
        }
    return length;
}

bool link_replace(struct link *link, const char *hex)
{
    if (link->replacements_given == REPLACEMENTS)
        return false;
    struct replacement *r = &link->replacements[link->replacements_given++];
    for (r->length = 0; r->length < (int)sizeof r->octets && strlen(hex) >= 2; hex += 2)
        sscanf(hex, "%2hhx", &r->octets[r->length++]);
    return true;
}

/* The timeslot paces libss7: it is asked for a unit whenever the last one has left. */
static void on_sender_idle(void *context)
{
    struct link *link = context;
    uint8_t unit[MAX_UNIT + FCS];

    ss7_write(link->stack, link->stack_end);
    int length = recv(link->wire_end, unit, sizeof unit, MSG_DONTWAIT) - FCS;
    if (length <= 0) {
        hdlc_tx_flags(link->sender, 2);
        return;
    }
    length = replace(link, unit, isup_substitute(unit, length));
    capture(link, SENT, unit, length);
    hdlc_tx_frame(link->sender, unit, length);
    if (link->units_to_corrupt > 0) {
        link->units_to_corrupt--;
        hdlc_tx_corrupt_frame(link->sender);
    }
}

struct link *link_new(struct ss7 *stack, int code, unsigned adjacent, int bits)
{
    struct link *link = malloc(sizeof *link);
    int ends[2];

    if (!link || socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends))
        err(1, "link %d", code);
    *link = (struct link){
        .stack = stack,
        .code = code,
        .bits = bits,
        .stack_end = ends[0],
        .wire_end = ends[1],
        .receiver = hdlc_rx_init(NULL, false, true, 1, on_frame, link),
        .sender = hdlc_tx_init(NULL, false, 1, false, on_sender_idle, link),
    };
    hdlc_tx_flags(link->sender, 4);
    if (ss7_add_link(stack, SS7_TRANSPORT_DAHDIDCHAN, link->stack_end, code, adjacent))
        errx(1, "libss7 refuses link %d", code);
    return link;
}

void link_receive(struct link *link, const uint8_t *octets, int count)
{
    for (int i = 0; i < count; i++)
        for (int bit = 0; bit < link->bits; bit++)
            hdlc_rx_put_bit(link->receiver, octets[i] >> (7 - bit) & 1);
}

void link_transmit(struct link *link, uint8_t *octets, int count)
{
    for (int i = 0; i < count; i++)
        for (int bit = 0; bit < 8; bit++)
            octets[i] = octets[i] << 1 | (bit < link->bits ? hdlc_tx_get_bit(link->sender) : 1);
}

void link_alarm(struct link *link, bool red)
{
    (red ? ss7_link_alarm : ss7_link_noalarm)(link->stack, link->stack_end);
}

void link_corrupt(struct link *link, int units) { link->units_to_corrupt = units; }
