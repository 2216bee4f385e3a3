/* Other people's codecs and SRTP, as filters from stdin to stdout.
 *
 *   codecpeer encode G722|AMR|AMR-WB MODE   16-bit samples at the codec's rate in, frames out
 *   codecpeer decode G722|AMR|AMR-WB        the reverse
 *   codecpeer protect|unprotect 80|32 KEY   RTP in, SRTP out, or the reverse; a refused packet comes out empty
 *
 * A frame of 20 ms or a packet is a line of hexadecimal, and so is KEY, with its salt. An AMR frame starts with its
 * type, as in the storage format of RFC 4867. MODE is AMR's; with a + after it, silence is sent discontinuously.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <opencore-amrnb/interf_dec.h>
#include <opencore-amrnb/interf_enc.h>
#include <opencore-amrwb/dec_if.h>
#include <spandsp.h>
#include <srtp2/srtp.h>
#include <vo-amrwbenc/enc_if.h>

enum { MAX_PACKET = 2048, NARROW = 160, WIDE = 320 };
enum codec { G722, AMR, AMR_WB };

static int from_hex(const char *text, uint8_t *octets)
{
    int len = 0;
    while (len < MAX_PACKET && sscanf(text + 2 * len, "%2hhx", &octets[len]) == 1)
        len++;
    return len;
}

/* The length, or -1 at the end of the input. */
static int read_line(uint8_t *octets)
{
    char line[2 * MAX_PACKET + 2];
    return fgets(line, sizeof line, stdin) ? from_hex(line, octets) : -1;
}

static void write_line(const uint8_t *octets, int len)
{
    for (int i = 0; i < len; i++)
        printf("%02x", octets[i]);
    putchar('\n');
}

static int encode(enum codec codec, int mode, int dtx)
{
    g722_encode_state_t *g722 = g722_encode_init(NULL, 64000, 0);
    void *amr = Encoder_Interface_init(dtx), *amr_wb = E_IF_init();
    size_t count = codec == AMR ? NARROW : WIDE;
    int16_t samples[WIDE];
    uint8_t frame[MAX_PACKET];
    while (fread(samples, sizeof *samples, count, stdin) == count) {
        if (codec == G722)
            write_line(frame, g722_encode(g722, frame, samples, WIDE));
        else if (codec == AMR)
            write_line(frame, Encoder_Interface_Encode(amr, mode, samples, frame, 0));
        else
            write_line(frame, E_IF_encode(amr_wb, mode, samples, frame, dtx));
    }
    return 0;
}

static int decode(enum codec codec)
{
    g722_decode_state_t *g722 = g722_decode_init(NULL, 64000, 0);
    void *amr = Decoder_Interface_init(), *amr_wb = D_IF_init();
    int16_t samples[2 * MAX_PACKET];
    uint8_t frame[MAX_PACKET];
    for (int len; (len = read_line(frame)) >= 0;) {
        size_t count = codec == AMR ? NARROW : WIDE;
        if (codec == G722)
            count = g722_decode(g722, samples, frame, len);
        else if (codec == AMR)
            Decoder_Interface_Decode(amr, frame, samples, 0);
        else
            D_IF_decode(amr_wb, frame, samples, 0);
        fwrite(samples, sizeof *samples, count, stdout);
    }
    return 0;
}

static int secure(int protect, int tag_bits, const char *master)
{
    uint8_t key[MAX_PACKET];
    _Alignas(uint32_t) uint8_t packet[MAX_PACKET + SRTP_MAX_TRAILER_LEN];
    srtp_policy_t policy = { .ssrc.type = protect ? ssrc_any_outbound : ssrc_any_inbound, .key = key };
    srtp_t session;
    if (tag_bits == 32)
        srtp_crypto_policy_set_aes_cm_128_hmac_sha1_32(&policy.rtp);
    else
        srtp_crypto_policy_set_rtp_default(&policy.rtp);
    srtp_crypto_policy_set_rtcp_default(&policy.rtcp);
    if (from_hex(master, key) != SRTP_AES_ICM_128_KEY_LEN_WSALT || srtp_init() || srtp_create(&session, &policy))
        return 1;
    for (int len; (len = read_line(packet)) >= 0;) {
        int refused = protect ? srtp_protect(session, packet, &len) : srtp_unprotect(session, packet, &len);
        write_line(packet, refused ? 0 : len);
    }
    return 0;
}

int main(int argc, char **argv)
{
    if (argc < 3)
        return 2;
    enum codec codec = !strcmp(argv[2], "AMR") ? AMR : !strcmp(argv[2], "AMR-WB") ? AMR_WB : G722;
    if (argc == 3 && !strcmp(argv[1], "decode"))
        return decode(codec);
    if (argc == 4 && !strcmp(argv[1], "encode"))
        return encode(codec, atoi(argv[3]), strchr(argv[3], '+') != NULL);
    if (argc == 4 && (!strcmp(argv[1], "protect") || !strcmp(argv[1], "unprotect")))
        return secure(!strcmp(argv[1], "protect"), atoi(argv[2]), argv[3]);
    return 2;
}
