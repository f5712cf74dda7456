"""The words that tell `vendorid` and `custkey` from `paid` and `turkey`."""


def _listed(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Things whose "number" or "code" names one of them. A visit's or a room's might be a count.
NUMBERED_THINGS = _listed(
    """
    account acct batch card check cheque claim client contract cust customer department dept
    document emp employee flight invoice item line loan member order part patient phone policy
    product receipt serial shipment sku store student supplier ticket tracking transaction vendor
    """
)
# What tables are about. With "id" or "key" joined on, none of these ends an ordinary word.
THINGS = NUMBERED_THINGS | _listed(
    """
    activity actor address agency agent airline airport album app application approval area article
    artist asset author bank bill book booking branch brand building business buyer campaign car
    carrier cart case category channel city class cliente club cluster code company contact country
    county coupon course currency date dealer device district division doc doctor driver entity
    entry event exam facility film firm form game genre geo geography group header hospital host
    hotel household hub imdb interval inventory issue job lab language lead list listing loc
    location machine manager market match material media merchant message method model movie nation
    node object offer office operator org organization owner page parent partner payment person
    photo place plan platform player post prod profile program project promo promotion provider
    purchase question reason record ref region rental repo request reseller resource restaurant
    review ride role room route row run sale sales salesrep sample school segment seller sensor
    series service session shift shipper shop site source staff state station status stock stream
    study subject subscriber subscription supp supportrep system tag task team tenant territory test
    time tmdb track trip txn type unit user vehicle venue version video visit visitor warehouse
    web worker zone
    """
)
# Ordinary words, which may also end a longer name such as `amountpaid` or `uricacid`.
WORD_ENDINGS = tuple(
    _listed(
        """
        aid oid quid fluid druid valid acid bid mid grid hybrid lipid rapid solid arid acrid aphid
        avid candid covid florid flaccid frigid gravid horrid hominid insipid intrepid limpid lucid
        lurid madrid orchid pallid placid putrid rancid rigid sordid splendid stupid tepid torrid
        turgid vivid viscid eyelid skid arachnid cichlid salmonid chlorid fluorid oxid sulfid
        glycerid heid turkey monkey donkey hockey jockey whiskey lackey mickey hickey smokey lowkey
        turnkey latchkey hotkey passkey
        """
    )
)
# Ordinary words that are too short to be told at the end of another.
WHOLE_WORDS = _listed("did david euclid capsid hid kid lid rid tid cupid fetid gelid vapid ovid")
