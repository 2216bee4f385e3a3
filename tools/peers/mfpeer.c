/* mfpeer: the far end of MF trunks, with spandsp's Bell MF receiver and sender on every timeslot.
 *
 * It knows no protocol: a test scripts seizure, winks and digits. To the options, commands and
 * events in span.h it adds:
 *
 *   mf SLOT SIGNALS    send tones; then the event SENT slot=
 *   dtmf SLOT KEYS     the same in DTMF
 *   MF slot= signal=   a signal was heard
 *   DTMF slot= key=    a key was heard
 *
 * Signals are the digits, * (KP), # (ST), A (STP), B (ST2P) and C (ST3P).
 */
#include <err.h>
#include <math.h>
#include <stdint.h>
#include <unistd.h>

#include <spandsp.h>

#include "span.h"

static struct trunk {
    int slot;
    bool sending;
    bell_mf_rx_state_t *receiver;
    bell_mf_tx_state_t *sender;
    dtmf_tx_state_t *keypad;
    dtmf_rx_state_t *keys;
} trunks[SPAN_MAX_SLOTS + 1];

static g711_state_t *g711;

static void on_signals(void *trunk, const char *signals, int count)
{
    for (int i = 0; i < count; i++)
        event("MF slot=%d signal=%c", ((struct trunk *)trunk)->slot, signals[i]);
}

static void on_keys(void *trunk, const char *keys, int count)
{
    for (int i = 0; i < count; i++)
        event("DTMF slot=%d key=%c", ((struct trunk *)trunk)->slot, keys[i]);
}

static void receive(int slot, const uint8_t *octets, int count)
{
    int16_t samples[SPAN_MAX_SAMPLES];

    g711_decode(g711, samples, octets, count);
    bell_mf_rx(trunks[slot].receiver, samples, count);
    dtmf_rx(trunks[slot].keys, samples, count);
}

static void transmit(int slot, uint8_t *octets, int count)
{
    struct trunk *trunk = &trunks[slot];
    int16_t samples[SPAN_MAX_SAMPLES];

    if (!trunk->sending)
        return;
    int made = bell_mf_tx(trunk->sender, samples, count);
    made += dtmf_tx(trunk->keypad, samples + made, count - made);
    g711_encode(g711, octets, samples, made);
    if (made < count) {
        trunk->sending = false;
        event("SENT slot=%d", slot);
    }
}

static bool command(const struct command *c)
{
    bool dtmf = command_is(c, "dtmf", 2);

    if (!dtmf && !command_is(c, "mf", 2))
        return false;
    struct trunk *trunk = &trunks[span_slot(c->word[1])];
    trunk->sending = true;
    if (dtmf)
        return dtmf_tx_put(trunk->keypad, c->word[2], -1) == 0;
    return bell_mf_tx_put(trunk->sender, c->word[2], -1) == 0;
}

int main(int argc, char **argv)
{
    for (int option; (option = getopt(argc, argv, SPAN_OPTIONS)) != -1;)
        if (!span_option(option, optarg))
            errx(2, "usage: mfpeer " SPAN_USAGE);

    g711 = g711_init(NULL, span_is_alaw() ? G711_ALAW : G711_ULAW);
    for (int slot = 1; slot <= SPAN_MAX_SLOTS; slot++)
        trunks[slot] = (struct trunk){
            .slot = slot,
            .receiver = bell_mf_rx_init(NULL, on_signals, &trunks[slot]),
            .sender = bell_mf_tx_init(NULL),
            .keypad = dtmf_tx_init(NULL),
            .keys = dtmf_rx_init(NULL, on_keys, &trunks[slot]),
        };
    span_run(&(struct peer){ .receive = receive, .transmit = transmit, .command = command });
    return 0;
}
