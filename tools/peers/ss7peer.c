/* ss7peer: a far-end switch made of libss7 and spandsp's HDLC, on a UDP span.
 *
 * To the options, commands and events in span.h and isup.h it adds:
 *
 *   -o POINT_CODE     its own (1-1-2); N-C-M or a plain number
 *   -d POINT_CODE     the gateway's (1-1-1)
 *   -s SLOT[:STP]     a link, to the gateway or to the adjacent point code STP; repeat it for
 *                     link codes 0, 1, ... (one link on timeslot 24)
 *   -r 64|56          kb/s
 *   -i                ITU in place of ANSI
 *   -a                answer every IAM
 *   -w PREFIX         capture to PREFIX-received.pcap and PREFIX-sent.pcap
 *   -v                libss7's own decoding on stderr
 *
 *   corrupt SLOT N    spoil the check sequence of the next N signal units on that link
 *   replace SLOT HEX  send these octets, from the SIO on, in place of the next ISUP message
 *   LINK_UP, LINK_DOWN, LINKSET_UP, LINKSET_DOWN, BAD_FRAME link= length=
 */
#include <err.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <libss7.h>

#include "isup.h"
#include "link.h"
#include "span.h"

#define USAGE "usage: ss7peer " SPAN_USAGE " [-o PC] [-d PC] [-s SLOT[:PC]]... [-r 64|56] [-w PREFIX] [-iav]"

static struct link *links[SPAN_MAX_SLOTS + 1];

static unsigned point_code(const char *text)
{
    unsigned network, cluster, member;

    if (sscanf(text, "%u-%u-%u", &network, &cluster, &member) == 3 && (network | cluster | member) <= 255)
        return network << 16 | cluster << 8 | member;
    return number(text, 1, 0xffffff);
}

static void receive(int slot, const uint8_t *octets, int count)
{
    /* Each message is handled before the next is read, since handling it may free the call they share. */
    for (int i = 0; links[slot] && i < count; i++) {
        link_receive(links[slot], octets + i, 1);
        isup_poll();
    }
}

static void transmit(int slot, uint8_t *octets, int count)
{
    if (links[slot])
        link_transmit(links[slot], octets, count);
}

static void on_alarm(bool red)
{
    /* ss7_start has begun alignment. Beginning again leaves a T2 running, which later fails the link. */
    static bool has_been_red;

    if (!(has_been_red |= red))
        return;
    for (int slot = 1; slot <= SPAN_MAX_SLOTS; slot++)
        if (links[slot])
            link_alarm(links[slot], red);
}

static bool command(const struct command *c)
{
    if (command_is(c, "replace", 2))
        return links[span_slot(c->word[1])] && link_replace(links[span_slot(c->word[1])], c->word[2]);
    if (!command_is(c, "corrupt", 2))
        return isup_command(c);
    struct link *link = links[span_slot(c->word[1])];
    if (link)
        link_corrupt(link, number(c->word[2], 0, 1000000));
    return link != NULL;
}

int main(int argc, char **argv)
{
    unsigned own = point_code("1-1-2"), gateway = point_code("1-1-1"), debug = 0;
    int variant = SS7_ANSI, bits = 8, link_count = 0;
    char *link_options[SPAN_MAX_SLOTS], default_link[] = "24";
    bool answering = false;

    for (int option; (option = getopt(argc, argv, SPAN_OPTIONS "o:d:s:r:w:iav")) != -1;)
        switch (option) {
        case 'o': own = point_code(optarg); break;
        case 'd': gateway = point_code(optarg); break;
        case 's':
            if (link_count == SPAN_MAX_SLOTS)
                errx(2, "more links than timeslots");
            link_options[link_count++] = optarg;
            break;
        case 'r': bits = number(optarg, 56, 64) / 8; break;
        case 'w': link_capture(optarg); break;
        case 'i': variant = SS7_ITU; break;
        case 'a': answering = true; break;
        case 'v': debug = SS7_DEBUG_MTP2 | SS7_DEBUG_MTP3 | SS7_DEBUG_ISUP; break;
        default:
            if (!span_option(option, optarg))
                errx(2, USAGE);
        }
    if (!link_count)
        link_options[link_count++] = default_link;

    struct ss7 *stack = ss7_new(variant);
    isup_attach(stack, variant, gateway, answering);
    ss7_set_pc(stack, own);
    ss7_set_network_ind(stack, SS7_NI_NAT);
    ss7_clear_flags(stack, SS7_ISDN_ACCESS_INDICATOR);
    ss7_set_debug(stack, debug);
    for (int code = 0; code < link_count; code++) {
        char *adjacent = link_options[code];
        int slot = span_slot(strsep(&adjacent, ":"));
        links[slot] = link_new(stack, code, adjacent ? point_code(adjacent) : gateway, bits);
    }
    ss7_start(stack);
    span_run(&(struct peer){
        .receive = receive, .transmit = transmit, .command = command, .alarm = on_alarm, .poll = isup_poll });
    return 0;
}
