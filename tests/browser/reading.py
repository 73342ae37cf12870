"""Ways to find things on a page, as a visitor would."""


def column(page, number, table="Samples"):
    """The cells of a column, counted from 1."""
    return page.get_by_role("table", name=table).locator(f"tbody td:nth-child({number})")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def texts(numbers):
    return [str(number) for number in numbers]


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
